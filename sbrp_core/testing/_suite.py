"""Choosing the checks for a plugin, and running one."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeAlias, final

import attrs

from sbrp_core._base.errors import InputError, PluginError, SbrpError
from sbrp_core._environments.environment import Environment
from sbrp_core._model.activation import Activation
from sbrp_core._model.breakup import Breakup
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._plugins.factories import make
from sbrp_core._plugins.registry import ENVIRONMENTS
from sbrp_core.testing import _activation, _breakup, _columns, _kernels, _schemes, _solvers
from sbrp_core.testing._shared import pickling

Checkable: TypeAlias = (
    CollisionKernel | Breakup | Activation | SpectrumSolver | BulkScheme | Environment
)


@final
@attrs.frozen(eq=False)
class Check:
    """One promise of one plugin. Calling it raises `PluginError` if the promise is broken."""

    plugin: Checkable
    """The plugin under test."""
    name: str
    """Such as ``"symmetry"``."""
    promise: str
    """What must hold, in a sentence."""
    _test: Callable[[], None] = attrs.field(repr=False)

    def __call__(self) -> None:
        __tracebackhide__ = True  # pytest then shows the message, not this method
        try:
            # The cases are harsh on purpose, and a plugin is free to say so.
            with warnings.catch_warnings(action="ignore"):
                self._test()
        except SbrpError as error:
            raise PluginError(f"{self.plugin} fails {self.name}: {error}") from error
        except Exception as error:
            raise PluginError(
                f"{self.plugin} fails {self.name}: it raised {type(error).__name__}: {error}"
            ) from error


def checks_for(
    plugin: Checkable | str, *, kernel: CollisionKernel | str | None = None
) -> list[Check]:
    """The checks for any plugin but a reader: an object, or ``"name:options"``.

    A scheme is checked with `kernel`, by default ``"hall"``.
    """
    made = make(("kernel", "breakup", "activation", "solver", "scheme", *ENVIRONMENTS), plugin, {})
    tests: list[Callable[..., None]]
    keywords = {}
    if isinstance(made, BulkScheme):
        tests = [*_schemes.CHECKS, *_columns.OF_METHODS]
        keywords = {"kernel": make(("kernel",), kernel or "hall", {})}
    elif kernel is not None:
        raise InputError(f"Only a scheme is checked with a kernel. Leave it out for {made.name!r}.")
    elif isinstance(made, CollisionKernel):
        tests = [*_kernels.CHECKS, *(_breakup.CHECKS if made.breakup else [])]
    elif isinstance(made, Breakup):
        tests = _breakup.CHECKS
    elif isinstance(made, Activation):
        tests = _activation.CHECKS
    elif isinstance(made, Environment):
        tests = _columns.OF_ENVIRONMENTS
    else:
        in_columns = type(made).prepare_column is not SpectrumSolver.prepare_column
        tests = [*_solvers.checks(made), *(_columns.OF_METHODS if in_columns else [])]
    bound = [functools.partial(test, made, **keywords) for test in tests]
    return [
        Check(made, test.func.__name__, test.func.__doc__ or "", test)
        for test in (*bound, functools.partial(pickling, made))
    ]


def parametrize_with_checks(
    *plugins: Checkable | str, kernel: CollisionKernel | str | None = None
) -> Any:
    """A pytest decorator that makes one case of each check, passed as the argument ``check``.

    ::

        @parametrize_with_checks(Sweeping(), Sweeping(rate=0))
        def test_conformance(check):
            check()
    """
    import pytest

    checks = [check for plugin in plugins for check in checks_for(plugin, kernel=kernel)]
    return pytest.mark.parametrize(
        "check", checks, ids=lambda check: f"{check.plugin}-{check.name}"
    )

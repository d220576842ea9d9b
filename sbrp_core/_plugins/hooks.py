"""The hooks through which a package hands its classes to sbrp."""

from collections.abc import Callable, Iterable

import pluggy

from sbrp_core._environments.column import Column
from sbrp_core._environments.environment import Environment
from sbrp_core._model.activation import Activation
from sbrp_core._model.breakup import Breakup
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver

GROUP = "sbrp"

hookimpl = pluggy.HookimplMarker(GROUP)
"""Marks a function in a plugin's entry-point module as one of sbrp's hooks."""

_hookspec = pluggy.HookspecMarker(GROUP)


@_hookspec
def register_kernels() -> Iterable[type[CollisionKernel]]:
    """Return the kernel classes that this package adds."""
    raise NotImplementedError


@_hookspec
def register_breakups() -> Iterable[type[Breakup]]:
    """Return the laws of breakup that this package adds."""
    raise NotImplementedError


@_hookspec
def register_activations() -> Iterable[type[Activation]]:
    """Return the laws of activation that this package adds."""
    raise NotImplementedError


@_hookspec
def register_solvers() -> Iterable[type[SpectrumSolver]]:
    """Return the solver classes that this package adds."""
    raise NotImplementedError


@_hookspec
def register_schemes() -> Iterable[type[BulkScheme]]:
    """Return the scheme classes that this package adds."""
    raise NotImplementedError


@_hookspec
def register_columns() -> Iterable[type[Column]]:
    """Return the column classes that this package adds."""
    raise NotImplementedError


@_hookspec
def register_environments() -> Iterable[type[Environment]]:
    """Return the environment classes that this package adds."""
    raise NotImplementedError


@_hookspec
def register_readers() -> Iterable[type[SpectrumReader]]:
    """Return the classes that read this package's kinds of measured spectrum."""
    raise NotImplementedError


@_hookspec
def register_commands() -> Iterable[Callable[..., None]]:
    """Return functions, annotated for Typer, that become subcommands under their own names."""
    raise NotImplementedError

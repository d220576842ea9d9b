"""Making plugins by name."""

import json
import re
from typing import Any, final

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import configure, option_fields, options_from_run, options_of
from sbrp_core._base.plugin import Plugin
from sbrp_core._environments.box import environment_of
from sbrp_core._environments.column import Column
from sbrp_core._environments.environment import Environment
from sbrp_core._model.breakup import Breakup
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._plugins.registry import BASES, ENVIRONMENTS, registry
from sbrp_core._records.history import History


@final
class _Default(str):
    """A name that the caller did not choose."""


DEFAULT_SOLVER: str = _Default("galerkin")

_KEY_AND_QUOTED = r'\s*([\w-]+)\s*=\s*("(?:[^"\\]|\\.)*"'
_OPTION = re.compile(_KEY_AND_QUOTED + r'|[^,"]*?)\s*(?:,|\Z)', re.DOTALL)
_LISTED_OPTION = re.compile(_KEY_AND_QUOTED + r'|[^"]*?)\s*(?:,(?=[^,]*=|\s*\Z)|\Z)', re.DOTALL)


def parse_spec(spec: str, *, lists: bool = False) -> tuple[str, dict[str, Any]]:
    """Split ``name:key=value,key=value``. A value that holds a comma goes in double quotes.

    With `lists`, as in a sweep, a value runs on over commas up to the next key.
    """
    name, _, rest = spec.partition(":")
    options: dict[str, Any] = {}
    while rest.strip():
        match = (_LISTED_OPTION if lists else _OPTION).match(rest)
        if not match or not match[2]:
            raise InputError(f"Cannot read {rest!r} in {spec!r}. Write name:key=value,key=value.")
        key, value = match.groups()
        if key in options:
            raise InputError(f"{spec!r} gives {key} twice. Keep one.")
        try:
            options[key] = json.loads(value) if value.startswith('"') else value
        except ValueError:
            raise InputError(f"Cannot read {value} in {spec!r}. Double each backslash.") from None
        rest = rest[match.end() :]
    return name.strip(), options


def make(kinds: tuple[str, ...], spec: Any, options: dict[str, Any], run: Any = None) -> Any:
    """The plugin that `spec` names; an instance of one of these kinds is kept, or else changed."""
    if isinstance(spec, Plugin) and isinstance(spec, tuple(BASES[kind] for kind in kinds)):
        if not options:
            return spec
        if isinstance(spec, CollisionKernel) and "breakup" not in option_fields(type(spec)):
            spec = 1 * spec if set(options) == {"breakup"} else spec  # it has its own constructor
        held = {name: value for name, (value, _) in options_of(spec).items()}
        return configure(type(spec), spec.name, held | options)
    if not isinstance(spec, str):
        bases = " or ".join(BASES[kind].__name__ for kind in kinds)
        hint = f" Call it: {spec.__name__}()." if isinstance(spec, type) else ""
        if "kernel" in kinds and not hint and callable(spec) and not isinstance(spec, Plugin):
            hint = (
                ' Say what the function takes: sbrp.kernel_from(function, of="mass") for masses in '
                'kg, or of="radius" for radii in m.'
            )
        raise InputError(f"Expected a {bases} or the name of one, not {spec!r:.80}.{hint}")
    name, inline = parse_spec(spec)
    entry = registry.find(kinds, name)
    given = inline | options
    diagnosed = {} if run is None else options_from_run(entry.target, name, run, given)
    return configure(entry.target, name, diagnosed | given)


def make_kernel(name: str | CollisionKernel, /, **options: Any) -> CollisionKernel:
    """The registered kernel of this name, with options as keywords or after a colon."""
    kernel: CollisionKernel = make(("kernel",), name, options)
    return kernel


def make_breakup(value: object) -> Breakup | None:
    """What a kernel's option `breakup` stands for."""
    word = str(value).lower()
    if word in ("false", "no", "0", "none"):
        return None
    law: Breakup = make(("breakup",), "mcfarquhar" if word in ("true", "yes", "1") else value, {})
    return law


def make_solver(name: str | SpectrumSolver = DEFAULT_SOLVER, /, **options: Any) -> SpectrumSolver:
    """The registered solver of this name, with options as keywords or after a colon."""
    solver: SpectrumSolver = make(("solver",), name, options)
    return solver


def solver_for(cloud: object, method: Any, *kernels: CollisionKernel) -> Any:
    """The method; or if none was chosen, the default solver for this cloud and these kernels."""
    if not isinstance(method, _Default):
        return method
    breakup = any(kernel.breakup for kernel in kernels)
    return "lfm" if breakup else environment_of(cloud)._default_solver


def make_environment(name: str | Environment, /, **options: Any) -> Environment:
    """The registered environment or column of this name, with options as `make_column` takes."""
    environment: Environment = make(ENVIRONMENTS, name, options)
    return environment


def make_column(name: str | Column, /, **options: Any) -> Column:
    """The registered column of this name, with options as keywords or after a colon."""
    column: Column = make(("column",), name, options)
    return column


def make_scheme(name: str, /, *, run: History | None = None, **options: Any) -> BulkScheme:
    """The registered scheme of this name, with options as keywords or after a colon.

    Given a spectral `run`, the scheme diagnoses from it the options that are not given here.
    """
    if run is not None and not (isinstance(run, History) and run.spectra is not None):
        raise InputError("run must be the Result of a spectrum solver.")
    scheme: BulkScheme = make(("scheme",), name, options, run)
    return scheme


def scheme_by_name(spec: str) -> str:
    """`spec`, checked to be a scheme but left as text, so that its options can come from a run."""
    make_scheme(spec)
    return spec

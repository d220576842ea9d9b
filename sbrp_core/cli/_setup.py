"""The flags that describe one cloud, its kernel and its times."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, final

import attrs
import typer

from sbrp_core._model.drops import DEFAULT_THRESHOLD
from sbrp_core._model.errors import InputError, suggest
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._plugins.describing import rebuild_spectrum
from sbrp_core._plugins.making import make_kernel, parse_spec
from sbrp_core.cli._flags import CaseFile, KernelFlag, typed
from sbrp_core.cli._output import note

_SHAPES = {"gamma": "nu", "lognormal": "sigma"}
_AMOUNTS = ("water", "radius", "number")
_STANDARD_CLOUD = {"water": 1e-3, "radius": 10e-6}


@final
@attrs.frozen
class Setup:
    """What the shared flags describe."""

    cloud: Spectrum
    kernel: CollisionKernel
    settings: dict[str, Any]
    """The keywords for `simulate` or `compare` that were given: duration, threshold and so on."""


def _flag(text: str, metavar: str, panel: str = "Cloud") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


def _setup(
    context: typer.Context,
    case: CaseFile = None,  # noqa: ARG001 - its callback has done the work
    kernel: KernelFlag = "hall",
    water: Annotated[str | None, _flag("Liquid water; 1g/m3 by default.", "AMOUNT")] = None,
    radius: Annotated[str | None, _flag("Of the mean mass; 10um by default.", "LENGTH")] = None,
    number: Annotated[str | None, _flag("Such as 100/cm3, in place of either.", "AMOUNT")] = None,
    nu: Annotated[str | None, _flag("Shape of the gamma law; 0 by default.", "NUMBER")] = None,
    sigma: Annotated[str | None, _flag("Width of a lognormal law instead.", "NUMBER")] = None,
    spectrum: Annotated[Path | None, _flag("A measured spectrum instead.", "FILE")] = None,
    read: Annotated[str | None, _flag("Options for reading it.", "KEY=VALUE,...")] = None,
    add: Annotated[
        list[str] | None, _flag("A further mode: gamma:water=0.01g/m3,radius=80um.", "MODE")
    ] = None,
    duration: Annotated[str | None, _flag("1h by default.", "TIME", "Run")] = None,
    every: Annotated[str | None, _flag("Time between outputs.", "TIME", "Run")] = None,
    threshold: Annotated[
        str | None,
        _flag(
            f"Radius that parts cloud from rain; {DEFAULT_THRESHOLD * 1e6:g}um.", "LENGTH", "Run"
        ),
    ] = None,
    air_density: Annotated[
        str | None, _flag("For schemes written per kg of air; 1.225kg/m3.", "AMOUNT", "Run")
    ] = None,
) -> Setup:
    flags = {"water": water, "radius": radius, "number": number, "nu": nu, "sigma": sigma}
    formula = {name: value for name, value in flags.items() if value is not None}
    source = choose(context, {"spectrum": spectrum}, formula)
    if "spectrum" in source:
        cloud = _measured(source["spectrum"], read)
    elif typed(context, "read"):
        raise InputError("--read tells how to read a file. Name the file with --spectrum.")
    else:
        cloud = _from_formula(context, formula)
    for mode in add or []:
        cloud += _mode(mode)
    run = {"duration": duration, "every": every, "threshold": threshold, "air_density": air_density}
    return Setup(cloud, make_kernel(kernel), {key: it for key, it in run.items() if it is not None})


def with_setup(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared flags and a case file. Its first parameter receives the `Setup`."""
    shared = inspect.signature(_setup).parameters
    _, *own = inspect.signature(command).parameters.values()
    takes_context = any(parameter.name == "context" for parameter in own)

    @functools.wraps(command)
    def wrapper(**flags: Any) -> None:
        context = {"context": flags["context"]} if takes_context else {}
        command(_setup(**{name: flags.pop(name) for name in shared}), **context, **flags)

    merged = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*shared.values(), *(it for it in own if it.name != "context"))
    ]
    wrapper.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in merged}
    return wrapper


def choose(context: typer.Context, *rivals: dict[str, Any]) -> dict[str, Any]:
    """The one in use among groups of flags that exclude each other. Typed ones beat the case."""
    given = [kept for group in rivals if (kept := {k: v for k, v in group.items() if v})]
    winners = [group for group in given if any(typed(context, name) for name in group)] or given
    if len(winners) > 1:
        first, second = (next(iter(group)) for group in winners[:2])
        raise InputError(f"--{first} and --{second} exclude each other. Give one of them.")
    return winners[0] if winners else {}


def _from_formula(context: typer.Context, flags: dict[str, str]) -> Spectrum:
    shape = choose(context, {"nu": flags.get("nu")}, {"sigma": flags.get("sigma")})
    amounts: dict[str, Any] = {name: flags[name] for name in _AMOUNTS if name in flags}
    if len(amounts) == 3 and any(typed(context, name) for name in _AMOUNTS):
        yielding = [name for name in _AMOUNTS if not typed(context, name)]
        amounts = {name: it for name, it in amounts.items() if [name] != yielding[-1:]}
    for name, value in _STANDARD_CLOUD.items():
        if len(amounts) < 2:
            amounts.setdefault(name, value)
    return rebuild_spectrum("lognormal" if "sigma" in shape else "gamma", amounts | shape)


def _mode(spec: str) -> Spectrum:
    name, options = parse_spec(spec)
    if name not in _SHAPES:
        raise InputError(f"There is no mode {name!r}. {suggest(name, _SHAPES)}")
    known = (*_AMOUNTS, _SHAPES[name])
    for key in options:
        if key not in known:
            raise InputError(f"A {name} mode has no option {key!r}. {suggest(key, known)}")
    return rebuild_spectrum(name, options)


def _measured(path: Path, options: str | None) -> Spectrum:
    from sbrp_core.files._spectra import read_spectrum

    cloud = read_spectrum(path, **parse_spec(f"--read:{options or ''}")[1])
    note(
        f"Read {path}: {cloud.number:.5g} drops/m³, {cloud.water * 1e3:.5g} g/m³, "
        f"mean-mass radius {cloud.radius * 1e6:.4g} µm"
    )
    return cloud

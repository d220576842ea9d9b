"""The flags that describe one cloud, its kernel and its times."""

import functools
import inspect
import itertools
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, final

import attrs
import numpy as np
import typer

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._base.options import accepted_types, option_fields
from sbrp_core._base.units import as_number
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._plugins.descriptions import rebuild_spectrum
from sbrp_core._plugins.factories import make_environment, make_kernel, parse_spec
from sbrp_core._plugins.registry import ENVIRONMENTS, registry
from sbrp_core._readers.spectra.dispatch import read_spectrum
from sbrp_core._runs import guards
from sbrp_core._runs.ranges import numbers_in
from sbrp_core._spectra.aerosol import UNITS, Aerosol, with_options
from sbrp_core._spectra.amounts import is_per_mass
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core.cli import _flags
from sbrp_core.cli._flags import choose, flag, typed
from sbrp_core.cli._output import note

# The flag that chooses each law.
_LAWS = {
    "nu": "gamma",
    "mu": "gamma-diameter",
    "sigma": "lognormal",
    "monodisperse": "monodisperse",
    "rain_rate": "marshall-palmer",
}
_AMOUNTS = ("water", "radius", "diameter", "number")
_STANDARD_CLOUD = {"water": 1e-3, "radius": 10e-6}


@final
@attrs.frozen
class Setup:
    """What the shared flags describe."""

    cloud: Spectrum
    kernel: CollisionKernel
    settings: dict[str, Any]
    """The keywords for `simulate` or `compare` that were given: duration, threshold and so on."""


def _setup(
    context: typer.Context,
    case: _flags.CaseFile = None,  # noqa: ARG001 - its callback has done the work
    kernel: _flags.KernelFlag = "hall",
    water: Annotated[str | None, flag("Liquid water; 1g/m3 by default.", "AMOUNT")] = None,
    radius: Annotated[str | None, flag("Of the mean mass; 10um by default.", "LENGTH")] = None,
    diameter: Annotated[str | None, flag("In place of the radius.", "LENGTH")] = None,
    number: Annotated[str | None, flag("Such as 100/cm3, in place of either.", "AMOUNT")] = None,
    nu: Annotated[str | None, flag("Gamma shape in mass; 0 by default.", "NUMBER")] = None,
    mu: Annotated[str | None, flag("Gamma shape in diameter instead.", "NUMBER")] = None,
    sigma: Annotated[str | None, flag("Width of a lognormal law instead.", "NUMBER")] = None,
    monodisperse: _flags.MonodisperseFlag = False,
    rain_rate: Annotated[str | None, flag("Marshall–Palmer rain instead: 12mm/h.", "RATE")] = None,
    spectrum: Annotated[Path | None, flag("A measured spectrum instead.", "FILE")] = None,
    read: _flags.ReadFlag = None,
    add: Annotated[
        list[str] | None, flag("A further mode: gamma:water=0.01g/m3,radius=80um.", "MODE")
    ] = None,
    duration: _flags.DurationFlag = None,
    every: _flags.EveryFlag = None,
    threshold: _flags.ThresholdFlag = None,
    air_density: _flags.AirDensityFlag = None,
) -> Setup:
    flags = {"water": water, "radius": radius, "diameter": diameter, "number": number, "nu": nu}
    shapes = {"mu": mu, "sigma": sigma, "monodisperse": monodisperse, "rain_rate": rain_rate}
    if formula := formula_flags(context, flags | shapes, spectrum):
        cloud = formula_cloud(formula, air_density)
    else:
        assert spectrum is not None
        cloud = measured(spectrum, read)
    for mode in add or []:
        cloud += _mode(mode, air_density)
    settings = _flags.given(
        duration=duration, every=every, threshold=threshold, air_density=density_of_run(context)
    )
    return Setup(cloud, make_kernel(kernel), settings)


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
        for parameter in (*shared.values(), *(flag for flag in own if flag.name != "context"))
    ]
    wrapper.__signature__ = inspect.Signature(merged)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in merged}
    return wrapper


def cloud_flags(context: typer.Context) -> list[str]:
    """Those that were given, on the command line or in a case file."""
    return [name for name in (*_AMOUNTS, *_LAWS, "spectrum", "add") if context.params.get(name)]


def aerosols(modes: list[str] | None, *, lists: bool = False) -> list[Aerosol | None]:
    """What --aerosol gives. With `lists`, one for each combination of the values in its modes."""

    def values(key: str, text: str) -> list[Any]:
        if key == "spectrum":
            return [read_spectrum(Path(text))]
        if not lists or key not in UNITS:
            return [text]
        return numbers_in(text, key, lambda part: as_number(part, key, UNITS[key]))

    choices: list[list[Aerosol]] = []
    for mode in modes or ():
        given = parse_spec(f"--aerosol:{mode}", lists=lists)[1]
        axes = [values(key.lower(), text) for key, text in given.items()]
        guards.check_members(math.prod(len(axis) for axis in (*axes, *choices)))
        rows = itertools.product(*axes)
        choices.append([with_options(dict(zip(given, row, strict=True))) for row in rows])
    return [sum(kinds) or None for kinds in itertools.product(*choices)]


def cloud_or_column(
    context: typer.Context, cloud: Spectrum, spec: str | None, aerosol: Aerosol | None
) -> Any:
    """Any environment that is named. One that takes a spectrum gets it from the cloud's flags."""
    given, options = cloud_flags(context), {"aerosol": aerosol} if aerosol else {}
    spec = spec or ("parcel" if aerosol else None)
    if not (spec and given):
        return make_environment(spec, **options) if spec else cloud
    cls = registry.find(ENVIRONMENTS, parse_spec(spec)[0]).target
    fields = option_fields(cls)
    takers = [name for name, field in fields.items() if Spectrum in accepted_types(cls, field)]
    if not takers:
        raise InputError(
            f"{cls.name!r} makes its own drops, so leave out "
            f"--{given[0].replace('_', '-')}. Its options follow its name, as in "
            f"{cls.name}:collisions=false; `sbrp plugins {cls.name}` lists them."
        )
    return make_environment(spec, **{takers[0]: cloud}, **options)


def formula_flags(context: typer.Context, flags: dict[str, Any], spectrum: Any) -> dict[str, Any]:
    """The two amounts and the shape that make the cloud; nothing if it is measured instead."""
    others = {name: value for name, value in flags.items() if name != "rain_rate"}
    chosen = choose(context, {"spectrum": spectrum}, {"rain_rate": flags["rain_rate"]}, others)
    if "spectrum" in chosen:
        return {}
    if typed(context, "read"):
        raise InputError("--read tells how to read a file. Name the file with --spectrum.")
    if "rain_rate" in chosen:
        return chosen
    size = choose(context, {"radius": flags["radius"]}, {"diameter": flags["diameter"]})
    given = {"water": flags["water"], **size, "number": flags["number"]}
    amounts = {name: value for name, value in given.items() if value}
    from_case = [name for name in amounts if not typed(context, name)]
    if len(amounts) == 3 and 0 < len(from_case) < 3:
        del amounts[from_case[-1]]
    for name, value in _STANDARD_CLOUD.items():
        if len(amounts) < 2:
            amounts.setdefault(name, value)
    return amounts | choose(context, *({name: others[name]} for name in _LAWS if name in others))


def density_of_run(context: typer.Context) -> str | None:
    """--air-density, unless it only converts amounts such as g/kg: a solver warns if given one."""
    flags = context.params
    modes = [parse_spec(mode)[1] for mode in flags.get("add") or []]
    converts = any(
        is_per_mass(re.split("[,:]", str(text))[-1], name)
        for given in (flags, *modes)
        for name in ("water", "number")
        for text in np.ravel(given.get(name) or [])
    )
    return None if converts and not flags.get("scheme") else flags["air_density"]


def formula_cloud(formula: dict[str, Any], air_density: str | None) -> Spectrum:
    """The spectrum for one value of each flag that `formula_flags` chose."""
    law = next((law for name, law in _LAWS.items() if name in formula), "gamma")
    options = {name: value for name, value in formula.items() if name != "monodisperse"}
    return _spectrum(law, options, air_density)


def _spectrum(law: str, options: dict[str, Any], air_density: str | None) -> Spectrum:
    if any(is_per_mass(value, name) for name, value in options.items()):
        options = options | {"air_density": air_density}
    return rebuild_spectrum(law, options)


def _mode(spec: str, air_density: str | None) -> Spectrum:
    name, given = parse_spec(spec)
    name = name.lower()
    options = {key.lower().replace("-", "_"): value for key, value in given.items()}
    shape = next((shape for shape, law in _LAWS.items() if law == name), None)
    if shape is None:
        raise InputError(f"There is no mode {name!r}. {suggest(name, _LAWS.values())}")
    known = {"rain_rate": [shape], "monodisperse": _AMOUNTS}.get(shape, (*_AMOUNTS, shape))
    for key in options:
        if key not in known:
            raise InputError(f"A {name} mode has no option {key!r}. {suggest(key, known)}")
    if shape == "rain_rate" and not options:
        raise InputError(f"Give the rain rate, as in {name}:rain_rate=12mm/h.")
    return _spectrum(name, options, air_density)


def measured(path: Path, options: str | None) -> Spectrum:
    try:
        cloud = read_spectrum(path, **parse_spec(f"--read:{options or ''}")[1])
    except InputError as error:
        if options or "=" not in str(error):
            raise
        raise InputError(f"{error} Such options follow --read.") from None
    note(
        f"Read {path}: {cloud.number:.5g} drops/m³, {cloud.water * 1e3:.5g} g/m³, "
        f"mean-mass radius {cloud.radius * 1e6:.4g} µm"
    )
    return cloud

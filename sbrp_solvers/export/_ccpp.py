"""A wrapper and its metadata for the Common Community Physics Package.

The hosts' names are those of `kessler.meta` in ESCOMP/atmospheric_physics, `physconst.meta` and
`registry.xml` in ESCOMP/CAM-SIMA, and `mp_thompson.meta` and others in NCAR/ccpp-physics.
"""

import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import sbrp_core as sbrp
from sbrp_core.files import split_unit
from sbrp_solvers.export._languages import check_name, template, words
from sbrp_solvers.export._warm_rain import option_arguments
from sbrp_solvers.learned._closure import MultimomentCalibration

_MOMENTS = ("nc", "qc", "nr", "qr", "c2", "c3", "c6", "r2")
_HOSTS = ("cam-sima", "ufs")
_DIMENSIONS = ("horizontal_loop_extent", "vertical_layer_dimension")
_STANDARD_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


class _Argument(NamedTuple):
    name: str
    units: str
    cam_sima: str
    ufs: str = ""
    """Its standard name there, if that differs."""
    rank: int = 0
    intent: str = "in"
    type: str = "real"
    advected: bool = False


def _tracer(name: str, units: str, cam_sima: str, ufs: str = "") -> _Argument:
    """Only the usual moments have names in either host. The others follow their pattern."""
    return _Argument(
        name,
        units,
        f"{cam_sima}_wrt_dry_air",
        f"{ufs or cam_sima}_of_new_state",
        2,
        "inout",
        advected=True,
    )


_NUMBER = "mass_number_concentration_of"
_SCALED = "scaled_mass_moment_of_order"
_ARGUMENTS = (
    _Argument("ncol", "count", "horizontal_loop_extent", type="integer"),
    _Argument("nz", "count", "vertical_layer_dimension", type="integer"),
    _Argument("dt", "s", "timestep_for_physics"),
    _Argument(
        "gravity", "m s-2", "standard_gravitational_acceleration", "gravitational_acceleration"
    ),
    _Argument("r_dry", "J kg-1 K-1", "gas_constant_of_dry_air"),
    _Argument("r_vapour", "J kg-1 K-1", "gas_constant_of_water_vapor", "gas_constant_water_vapor"),
    _Argument("specific_heat", "J kg-1 K-1", "specific_heat_of_dry_air_at_constant_pressure"),
    _Argument(
        "latent_heat",
        "J kg-1",
        "latent_heat_of_vaporization_of_water_at_0c",
        "latent_heat_of_vaporization_of_water_at_0C",
    ),
    _Argument("dispersion", "1", "relative_dispersion_of_cloud_droplet_radius"),
    _Argument("droplets", "m-3", "number_concentration_of_cloud_condensation_nuclei", rank=2),
    _Argument("pressure", "Pa", "air_pressure", rank=2),
    _Argument(
        "thickness",
        "Pa",
        "air_pressure_thickness_of_dry_air",
        "air_pressure_difference_between_midlayers",
        2,
    ),
    _Argument("temperature", "K", "air_temperature", "air_temperature_of_new_state", 2, "inout"),
    _tracer("qv", "kg kg-1", "water_vapor_mixing_ratio", "specific_humidity"),
    _tracer(
        "nc",
        "kg-1",
        f"{_NUMBER}_cloud_liquid_water",
        f"{_NUMBER}_cloud_liquid_water_particles_in_air",
    ),
    _tracer("qc", "kg kg-1", "cloud_liquid_water_mixing_ratio"),
    _tracer("nr", "kg-1", f"{_NUMBER}_rain"),
    _tracer("qr", "kg kg-1", "rain_mixing_ratio"),
    *(
        _tracer(f"c{order}", "kg kg-1", f"{_SCALED}_{order}_of_cloud_liquid_water")
        for order in (2, 3, 6)
    ),
    _tracer("r2", "kg kg-1", f"{_SCALED}_2_of_rain"),
    _tracer("depleted", "kg-1", f"{_NUMBER}_depleted_cloud_condensation_nuclei"),
)
_PRECIPITATION = {
    "cam-sima": ("m s-1", "total_precipitation_rate_at_surface"),
    "ufs": ("m", "lwe_thickness_of_explicit_precipitation_amount"),
}
_ERRORS = (
    _Argument("errmsg", "none", "ccpp_error_message", intent="out", type="character"),
    _Argument("errflg", "1", "ccpp_error_code", intent="out", type="integer"),
)


def files(
    calibration: MultimomentCalibration, name: str, core: str, names: Sequence[str]
) -> dict[str, str]:
    """The text of each file by its name, for the module `name` in the file `core`.

    `names` holds a host's name, and ``argument=standard_name`` for any that differ from its own.
    """
    if not re.fullmatch(r"[A-Za-z][\w-]{0,39}\.[fF]90", core, re.ASCII):
        raise sbrp.InputError(
            f"The wrapper is named after the output, so that cannot be {core!r:.60}. Use a letter, "
            "up to 39 more letters, digits, - or _, and then .f90."
        )
    wrapper = f"{Path(core).stem.replace('-', '_')}_ccpp"
    text = template("ccpp")
    host, changed = _parsed(names)
    varied = calibration.formula.varied
    options = [
        _Argument(argument.name, _units(option.unit), _option_name(argument.name), rank=2)
        for option, argument in zip(varied, option_arguments(varied), strict=True)
        if argument.name not in ("pressure", "temperature")
    ]
    precipitation = _Argument("precipitation", *_PRECIPITATION[host], rank=1, intent="out")
    arguments = [*_ARGUMENTS, *options, precipitation, *_ERRORS]
    check_name(
        name, {wrapper.lower(), *words(text.template), *(argument.name for argument in arguments)}
    )
    standard = _standard_names(arguments, host, changed)
    columns = list(enumerate(_MOMENTS, start=1))
    source = text.substitute(
        wrapper=wrapper,
        name=name,
        core=core,
        host=host.upper(),
        kinds="machine" if host == "ufs" else "ccpp_kinds",
        dry="1 - qv(i, up)" if host == "ufs" else "1",
        per_step="water_density" if host == "ufs" else "(water_density * dt)",
        arguments=" &\n".join(
            textwrap.wrap(
                ", ".join(standard), 96, initial_indent=" " * 6, subsequent_indent=" " * 6
            )
        ),
        declarations="\n".join(map(_declaration, arguments)),
        gather="\n".join(
            f"      moments(:, {j}) = real({tracer}(i, up) / dry, wp)" for j, tracer in columns
        ),
        scatter="\n".join(
            f"      {tracer}(i, up) = real(moments(:, {j}), kind_phys) * dry"
            for j, tracer in columns
        ),
        options="".join(f", &\n        real({option.name}(i, up), wp)" for option in options),
    )
    tables = [
        f"[ccpp-table-properties]\n  name = {wrapper}\n  type = scheme\n  dependencies = {core}\n",
        f"[ccpp-arg-table]\n  name = {wrapper}_run\n  type = scheme",
        *(
            line
            for argument in arguments
            for line in _metadata(argument, standard[argument.name], host)
        ),
    ]
    return {f"{wrapper}.F90": source, f"{wrapper}.meta": "\n".join(tables) + "\n"}


def _parsed(names: Sequence[str]) -> tuple[str, dict[str, str]]:
    hosts = {entry.lower() for entry in names if "=" not in entry} or {_HOSTS[0]}
    if len(hosts) > 1 or not hosts <= set(_HOSTS):
        raise sbrp.InputError(
            f"--standard-names cannot be {' and '.join(sorted(hosts))!r:.60}. Give one of "
            f"{' and '.join(_HOSTS)}, and ARGUMENT=NAME for any that your host has otherwise."
        )
    pairs = (entry.split("=", 1) for entry in names if "=" in entry)
    return hosts.pop(), {key.strip(): value.strip() for key, value in pairs}


def _standard_names(
    arguments: Sequence[_Argument], host: str, changed: dict[str, str]
) -> dict[str, str]:
    names = {
        argument.name: (host == "ufs" and argument.ufs) or argument.cam_sima
        for argument in arguments
    }
    # The framework fixes the names of the others.
    free = [argument.name for argument in arguments if argument.type == "real"]
    for argument, name in changed.items():
        if argument not in free:
            raise sbrp.InputError(
                f"No argument {argument!r:.60} takes a standard name. Choose {', '.join(free)}."
            )
        if not _STANDARD_NAME.fullmatch(name):
            raise sbrp.InputError(
                f"{name!r:.80} is no standard name. Use a letter, then letters, digits or _."
            )
    names |= changed
    if len({standard.lower() for standard in names.values()}) < len(names):
        raise sbrp.InputError("Two arguments have the same standard name. Give each its own.")
    return names


def _option_name(argument: str) -> str:
    known = {"dissipation": "dissipation_rate_of_turbulent_kinetic_energy"}
    return known.get(argument, f"{argument}_for_collision_kernel")


def _units(unit: str) -> str:
    """As CCPP writes them: m2/s3 is m2 s-3."""
    if (parts := split_unit(unit)) is None:
        raise sbrp.InputError(f"CCPP cannot take the unit {unit!r:.60}. Give the option one in SI.")
    scale, factors = parts
    written = [name.replace("µ", "u") + f"{power}" * (power != 1) for name, power in factors]
    return " ".join([f"{scale:g}"] * (scale != 1) + written) or "1"


def _declaration(argument: _Argument) -> str:
    kind = {"real": "real(kind_phys)", "character": "character(len=*)"}.get(
        argument.type, "integer"
    )
    shape = ("", "(:)", "(:,:)")[argument.rank]
    unit = f" ! {argument.units}" * (argument.type == "real" and argument.units != "1")
    return f"    {kind}, intent({argument.intent}) :: {argument.name}{shape}{unit}"


def _metadata(argument: _Argument, standard_name: str, host: str) -> Iterator[str]:
    yield f"[{argument.name}]"
    yield f"  standard_name = {standard_name}"
    yield f"  units = {argument.units}"
    yield f"  dimensions = ({','.join(_DIMENSIONS[: argument.rank])})"
    yield f"  type = {argument.type}"
    if argument.type != "integer":
        yield f"  kind = {'kind_phys' if argument.type == 'real' else 'len=*'}"
    if argument.advected and host == "cam-sima":
        yield "  advected = True"
    yield f"  intent = {argument.intent}"

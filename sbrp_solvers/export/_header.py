"""The comment at the top of a file: the kernel, what was fitted, and the errors."""

import math
import re
import textwrap
from collections.abc import Iterator, Mapping

import sbrp_core as sbrp
from sbrp_core.numerics import collected_warnings
from sbrp_solvers.closure._equations import PAPER
from sbrp_solvers.export._routines import REGENERATION, UNIT_RADIUS
from sbrp_solvers.fitting._column_scores import COLUMN_MEASURES
from sbrp_solvers.fitting._kernel_table import kernel_table, options_in_words
from sbrp_solvers.fitting._scores import MEASURES, Skill, percent
from sbrp_solvers.four_moment._closure import Calibration
from sbrp_solvers.learned._closure import MEASURES as ALL_MEASURES
from sbrp_solvers.learned._closure import MultimomentCalibration

# No character here can end or continue a comment, form a trigraph or start a directive.
_UNSAFE = re.compile(r"[^A-Za-z0-9 .,:;=+()_%>/-]")
_ASCII = str.maketrans({"µ": "u", "ν": "nu", "*": "x", "²": "2", "³": "3"})

_AIR = {"temperature": "293 K", "pressure": "101325 Pa"}

_USAGE = """
Amounts are per kg of air, and all else is SI. {moments} holds, for each of n cells,
  {0} nc  droplets, kg-1        {4} c2  the droplets' moment of order 2, kg kg-1
  {1} qc  cloud water, kg kg-1  {5} c3  of order 3
  {2} nr  raindrops, kg-1       {6} c6  of order 6
  {3} qr  rain water, kg kg-1   {7} r2  the rain's of order 2
The moment of order p is the sum over the drops of u (x / u)^p, where x is a drop's mass and u that
of a radius of {cloud:.6g} um for the droplets, and of {rain:.6g} um for the rain.
Advect and mix all eight alike, and then call _column or _repair. Depleted nuclei {nuclei}.
Every routine takes impossible moments and any step, skips clear blocks of cells, allocates nothing
and keeps no state, so threads may share it.

  _column       all processes in one column
  _start        c2, c3, c6 and r2 from the four usual moments
  _repair       the repair after advection
  _droplets     how many droplets an aerosol activates
  _activate     new droplets
  _grow         condensation and evaporation, for a given supersaturation
  _condense     the same, for a given amount of water
  _collide      a step of collisions; _rates gives their rates
  _fall         a step of sedimentation in one column; _fall_speeds gives the speeds
  _diagnose     effective radius and reflectivity"""


def in_comment(text: str) -> str:
    """Text from a closure's file, made harmless."""
    return _UNSAFE.sub("_", text.translate(_ASCII))


def header(calibration: Calibration | MultimomentCalibration, language: str) -> str:
    """The lines, each with the mark that continues a comment."""
    lines = [
        line
        for label, text in _facts(calibration)
        for line in textwrap.wrap(
            in_comment(text)[:600],
            94,
            initial_indent=f"{label and label + ':':11}",
            subsequent_indent=" " * 11,
        )
    ]
    first = int(language == "fortran")
    if isinstance(calibration, MultimomentCalibration):
        moments = "moments(n, 8)" if first else "moments[8][n]"
        time, rain = REGENERATION[calibration.scheme], calibration.threshold
        lines += _USAGE.format(
            *range(first, first + 8),
            moments=moments,
            cloud=1e6 * UNIT_RADIUS.get(calibration.scheme, rain),
            rain=1e6 * rain,
            nuclei=f"return in {time:g} s" if time < math.inf else "never return",
        ).splitlines()
    return "\n".join(f"{'!' if first else ' *'} {line}".rstrip() for line in lines)


def _facts(calibration: Calibration | MultimomentCalibration) -> Iterator[tuple[str, str]]:
    if isinstance(calibration, Calibration):
        options, varied = _options_of_named_kernel(calibration), []
        fitted = f"closed boxes with gamma clouds of {calibration.clouds}"
        box = {
            measure: MEASURES[measure] for measure in ("t10", "t50", "cloud_number", "rain_number")
        }
        skills = calibration.skill["calibrated"], calibration.column_skill.get("calibrated")
    else:
        options, varied = calibration.kernel_options, list(calibration.formula.varied)
        options = options if options or varied else _options_of_named_kernel(calibration)
        low, high = (f"{end * 1e6:.4g}" for end in calibration.radius)
        fitted = f"boxes with droplets of {low} to {high} um, and columns"
        box = {
            key: heading.removeprefix("box: ")
            for key, heading in ALL_MEASURES.items()
            if key not in COLUMN_MEASURES
        }
        skills = (calibration.skill[calibration.scheme],) * 2
    yield "Kernel", calibration.kernel
    if options is None:
        yield (
            "Options",
            "unknown beyond those in its name, as no installed kernel of that name has its values",
        )
    for line, (name, value) in enumerate((options or {}).items()):
        yield "" if line else "Fixed", f"{name} = {value}"
    if unset := [quantity for quantity in _AIR if (options or {}).get(quantity) == "unset"]:
        air = " and ".join(_AIR[quantity] for quantity in unset)
        yield "", f"the built-in kernels then take the air at sea level, of about {air}"
    for line, option in enumerate(varied):
        yield "" if line else "By cell", f"{option}; other values count as the nearer end"
    if options == {} and not varied:
        yield "Options", "the kernel has none"
    yield "Threshold", f"rain is drops of radius above {calibration.threshold * 1e6:.6g} um"
    yield "Fitted to", fitted
    yield "Errors", "median (worst) against the bin solution, on cases that were not fitted"
    yield "", f"in boxes: {_errors(skills[0], box)}"
    yield "", f"in columns: {_errors(skills[1], COLUMN_MEASURES)}"
    yield "Warning", "the fit is poor" if calibration.shortfalls else ""
    yield "Made with", calibration.made_with
    yield "After", PAPER


def _errors(skill: Skill | None, headings: Mapping[str, str]) -> str:
    errors = [
        f"{heading.replace(':', '')} {percent(skill.median[key])} ({percent(skill.worst[key])})"
        for key, heading in headings.items()
        if skill and key in skill.median
    ]
    return ", ".join(errors) or "not measured"


def _options_of_named_kernel(
    calibration: Calibration | MultimomentCalibration,
) -> dict[str, str] | None:
    """For a file that has only the kernel's name, with the options that were changed."""
    try:
        with collected_warnings():
            kernel = sbrp.make_kernel(calibration.kernel)
            same = kernel_table(kernel, calibration.threshold).matches(calibration.kernel_table)
    except sbrp.SbrpError:
        return None
    return options_in_words(kernel) if same else None

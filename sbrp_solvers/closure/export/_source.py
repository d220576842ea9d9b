"""Filling a language's template with a closure's numbers."""

import os
import re
import string
import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_solvers.closure._equations import PAPER
from sbrp_solvers.closure.calibration import _formula, _kernel_table
from sbrp_solvers.closure.calibration._closure import Calibration, shipped
from sbrp_solvers.closure.calibration._kernel_table import SHIPPED_KERNELS
from sbrp_solvers.closure.calibration._scores import MEASURES, percent


class _Language(NamedTuple):
    comment: str
    line_end: str
    reals: dict[str, str]
    """The type, or kind, for each precision."""
    suffixes: dict[str, str]
    """What follows a literal."""


_LANGUAGES = {
    "fortran": _Language(
        "!", " &", {"double": "real64", "single": "real32"}, {"double": "_wp", "single": "_wp"}
    ),
    "c": _Language(
        " *", "", {"double": "double", "single": "float"}, {"double": "", "single": "f"}
    ),
}
# Water that takes no part, and a floor for divisors: Python's own, or what single precision holds.
_SMALL = {"double": (1e-40, 1e-300), "single": (1e-37, 1e-37)}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
# No character here can end or continue a comment, form a trigraph or start a directive.
_UNSAFE = re.compile(r"[^A-Za-z0-9 .,:;=+()_%>-]")
_ASCII = str.maketrans({"µ": "u", "ν": "nu", "*": "x"})


def export(
    closure: Calibration | str | os.PathLike[str],
    language: str = "fortran",
    *,
    precision: str = "double",
    name: str = "sbrp_closure",
) -> str:
    """The text of one source file with a closure's rates and its positive step.

    :param closure: what `calibrate` returned, the path of its file, or a shipped closure's name.
    :param language: ``fortran`` or ``c``.
    :param precision: ``double`` or ``single``.
    :param name: of the Fortran module; the routines are ``<name>_rates`` and ``<name>_step``.
    """
    language, precision = str(language).lower(), str(precision).lower()
    if language not in _LANGUAGES:
        raise sbrp.InputError(f"language cannot be {language!r}. Choose fortran or c.")
    if precision not in _SMALL:
        raise sbrp.InputError(f"precision cannot be {precision!r}. Choose double or single.")
    calibration, syntax = _as_calibration(closure), _LANGUAGES[language]
    template = Path(__file__).with_name(f"{language}.template").read_text("ascii")
    _check_name(name, template if language == "fortran" else "")
    suffix = syntax.suffixes[precision]
    numbers = _numbers(calibration.formula, precision)
    return string.Template(template).substitute(
        {key: _literal(value, syntax, suffix) for key, value in numbers.items()},
        header=_header(calibration, syntax.comment),
        name=name,
        real=syntax.reals[precision],
        f=suffix,
        units=_formula.HIDDEN_UNITS,
        cloud_nodes=_kernel_table.CLOUD_NODES,
        rain_nodes=_kernel_table.RAIN_NODES,
    )


def _as_calibration(closure: Calibration | str | os.PathLike[str]) -> Calibration:
    if isinstance(closure, Calibration):
        return closure
    if isinstance(closure, str) and closure in SHIPPED_KERNELS and not os.path.isfile(closure):
        return shipped(closure)
    return Calibration.load(closure)


def _check_name(name: str, template: str) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise sbrp.InputError(
            f"name cannot be {name!r:.60}. Use a letter, then up to 39 letters, digits or _."
        )
    # Nothing in a Fortran module may share its name.
    if name.lower() in re.findall(r"(?<![$\w{])\w+", re.sub("!.*", "", template).lower()):
        raise sbrp.InputError(f"The source uses {name!r} for something else. Choose another name.")


def _numbers(formula: _formula.Formula, precision: str) -> dict[str, ArrayLike]:
    trace, tiny = _SMALL[precision]
    table = formula.table
    return {
        "separation_mass": sbrp.drop_mass(formula.threshold),
        "lightest": sbrp.BulkState(0, 0).cloud_mass,
        "heaviest": sbrp.BulkState(0, 1e-6).cloud_mass,
        "trace": trace,
        "tiny": tiny,
        "little_rain": _formula.LITTLE_RAIN,
        "little_cloud": _formula.LITTLE_CLOUD,
        "reach": _formula.INPUT_BOUND,
        "middle": formula.middle,
        "half_width": formula.half_width,
        "ridges": formula.network.hidden_weights.T,
        "weights": formula.network.output_weights.T,
        "first_cloud_node": _kernel_table.FIRST_CLOUD_NODE,
        "first_rain_node": _kernel_table.FIRST_RAIN_NODE,
        # With each end repeated, the spline needs no special case there.
        "cloud_cloud": np.pad(table.cloud_cloud, 1, "edge"),
        "cloud_rain": np.pad(table.cloud_rain, 1, "edge"),
        "rain_rain": np.pad(table.rain_rain, 1, "edge"),
    }


def _literal(value: ArrayLike, syntax: _Language, suffix: str) -> str:
    """A number, or the rows of an array; C's go in braces."""
    array = np.asarray(value, dtype=float)
    if not array.ndim:
        return f"{float(array)!r}{suffix}"
    rows = [", ".join(f"{x!r}{suffix}" for x in row) for row in np.atleast_2d(array).tolist()]
    if array.ndim == 2 and not syntax.line_end:
        rows = [f"{{{row}}}" for row in rows]
    indent = "    "
    blocks = (
        textwrap.fill(row, 96, initial_indent=indent, subsequent_indent=indent) for row in rows
    )
    return ",\n".join(blocks).replace("\n", f"{syntax.line_end}\n")


def _header(calibration: Calibration, comment: str) -> str:
    skill = calibration.skill["calibrated"]
    errors = (
        f"{MEASURES[key]} {percent(skill.median[key])} ({percent(skill.worst[key])})"
        for key in ("t10", "t50", "cloud_number", "rain_number")
    )
    facts = {
        "Kernel": calibration.kernel,
        "Threshold": f"rain is drops of radius above {calibration.threshold * 1e6:.6g} um",
        "Fitted to": f"gamma clouds of {calibration.clouds}",
        "Errors": f"median (worst) on other clouds: {', '.join(errors)}",
        "Warning": "the fit is poor" if calibration.shortfalls else "",
        "Made with": calibration.made_with,
        "After": PAPER,
    }
    lines = (
        textwrap.fill(
            _UNSAFE.sub("_", text.translate(_ASCII))[:400],
            96,
            initial_indent=f"{comment} {label + ':':11}",
            subsequent_indent=f"{comment} {'':11}",
        )
        for label, text in facts.items()
    )
    return "\n".join(filter(None, lines))

"""The four-moment closure's numbers, filled into a language's template."""

import string
import textwrap

import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_solvers.export._languages import SMALLEST, Language, check_name
from sbrp_solvers.fitting import _kernel_table
from sbrp_solvers.four_moment import _formula

# Water that takes no part: Python's own bound, or what single precision holds.
_TRACE = {"double": 1e-40, "single": 1e-37}


def source(formula: _formula.Formula, language: Language, name: str, header: str) -> str:
    template = language.template("four-moments")
    check_name(name, language.words(template) if language.continuation else ())
    numbers = _numbers(formula, language.precision)
    return string.Template(template).substitute(
        {key: _literal(value, language) for key, value in numbers.items()},
        header=header,
        name=name,
        real=language.real,
        f=language.suffix,
        units=_formula.HIDDEN_UNITS,
        cloud_nodes=_kernel_table.CLOUD_NODES,
        rain_nodes=_kernel_table.RAIN_NODES,
    )


def _numbers(formula: _formula.Formula, precision: str) -> dict[str, ArrayLike]:
    table = formula.table
    return {
        "separation_mass": sbrp.drop_mass(formula.threshold),
        "lightest": sbrp.BulkState(0, 0).cloud_mass,
        "heaviest": sbrp.BulkState(0, 1e-6).cloud_mass,
        "trace": _TRACE[precision],
        "tiny": SMALLEST[precision],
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


def _literal(value: ArrayLike, language: Language) -> str:
    """A number, or the rows of an array; C's go in braces."""
    array, suffix = np.asarray(value, dtype=float), language.suffix
    if not array.ndim:
        return f"{float(array)!r}{suffix}"
    rows = [", ".join(f"{x!r}{suffix}" for x in row) for row in np.atleast_2d(array).tolist()]
    if array.ndim == 2 and not language.continuation:
        rows = [f"{{{row}}}" for row in rows]
    indent = "    "
    blocks = (
        textwrap.fill(row, 96, initial_indent=indent, subsequent_indent=indent) for row in rows
    )
    return ",\n".join(blocks).replace("\n", f"{language.continuation}\n")

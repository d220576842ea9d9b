"""Reading a kernel's table from text or netCDF, in long form or as a matrix."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.files import Heading, Table, is_netcdf, read_netcdf, read_table
from sbrp_kernels._tabulated_grid import Pairs, check_nodes

Quantity = Literal["kernel", "efficiency", "enhancement"]
Axes = Literal["size-size", "size-ratio", "ratio-size"]
Size = Literal["radius", "diameter"]

_QUANTITIES: dict[Quantity, str] = {
    "enhancement": r"enhanc|factor|\b(?:eta|η)\b",
    "efficiency": r"effici|\b(?:e|ec|eff|ecoll)\b",
    "kernel": r"kernel|\bk\b",
}
_SIZES: dict[Size, str] = {"radius": r"radi[ui]|\br\d?\b", "diameter": r"diam|\bd\d?\b"}
_RATIO = re.compile(r"\bratios?\b|^p$|^(?:r\d? r\d?|d\d? d\d?)$")


_KNOWN = re.compile(  # every word of a heading must be one of these, or be settled by an option
    r"k|e|ec|eff|ecoll|eta|η|p|[rd][a-z]?\d?|\d|kernels?|effici\w+|enhanc\w+|factors?|ratios?"
    r"|radi(?:us|i)|diam\w*|sizes?|values?|colli(?:sion|sional|ding)|coll|collect\w+|coagulation"
    r"|drop(?:let)?s?|large\w*|small\w*|big|first|second|[abijxy]|of|the|in|for|at|and|pair|cloud"
    r"|rain|geometric|gravitational|hydrodynamic|turb\w*|still|air|total|mean|eps\w*|\d+cm2s3"
)
_TRANSFORMED = re.compile(
    r"(?<![a-z])(?:log|ln|lg|db\b|sqrt|squared|inverse|err|std|sigma|unc|mass|volume|normali)"
    r"|[*×^√]|\b1 ?/|\bx ?1[0e]|/ ?\d"
)
_LARGEST_EFFICIENCY = 10.0  # wakes give up to about 4
_TYPICAL_AT_MOST = {"efficiency": 1.5, "enhancement": 20.0}  # the median of a table


class Hints(NamedTuple):
    """The options that say what a file leaves out."""

    quantity: Quantity | None
    column: str | None
    axes: Axes | None
    size: Size | None
    size_unit: str | None
    unit: str | None
    decimal: Literal["point", "comma"] | None
    sheet: str | None


class _Column(NamedTuple):
    heading: Heading
    values: Array


def read_pairs(path: Path, hints: Hints) -> tuple[Pairs, Quantity]:
    """The pairs in a file, in SI, and what their values are."""
    if is_netcdf(path):
        columns = _netcdf_columns(path, hints)
    else:
        table = read_table(path, hints.decimal, hints.sheet)
        is_matrix = np.isfinite(table.heading_numbers()).sum() > 1
        columns = _matrix_columns(table, hints) if is_matrix else _long_columns(table, hints)
    for column in columns:
        _refuse_transformed(column.heading)
    first, second, values = columns
    ratios = [_is_ratio(first.heading), _is_ratio(second.heading)]
    if hints.axes:
        ratios = [axis == "ratio" for axis in hints.axes.split("-")]
    if ratios[0]:
        first, second = second, first
    sizes = [first] if any(ratios) else [first, second]
    radii = [_radii(column, sizes, hints) for column in sizes]
    quantity = hints.quantity or _quantity(values.heading)
    _check_words(values.heading, hints.column, None if hints.quantity else f"quantity={quantity}")
    with np.errstate(over="ignore"):
        scaled = values.values * _value_scale(values, quantity, hints)
    across = second.values * _pure_scale(second.heading) if any(ratios) else radii[1]
    return Pairs(radii[0], across, scaled, any(ratios)), quantity


def _is_ratio(heading: Heading) -> bool:
    return bool(_RATIO.search(heading.name) or re.fullmatch(r"r/r|d/d", heading.unit))


def _converts(heading: Heading, unit: str) -> bool:
    try:
        heading.scale(unit)
    except sbrp.InputError:
        return False
    return True


def _pure_scale(heading: Heading) -> float:
    return heading.scale("1") if _converts(heading, "1") else 1.0


def _stated_size(heading: Heading) -> Size | None:
    sizes = [size for size, pattern in _SIZES.items() if re.search(pattern, heading.name)]
    return sizes[0] if len(sizes) == 1 else None


def _radii(column: _Column, sizes: Sequence[_Column], hints: Hints) -> Array:
    # What one axis says holds for the other, if that is silent.
    headings = [column.heading, *(size.heading for size in sizes)]
    size = hints.size or next(filter(None, map(_stated_size, headings)), None)
    _check_words(column.heading, None, None if hints.size or not size else f"size={size}")
    unit = hints.size_unit or next((heading.unit for heading in headings if heading.unit), "")
    in_unit = Heading(f"size [{unit}]")
    gaps = [
        *["whether it is radius or diameter (give size=radius or size=diameter)"] * (not size),
        *["a known unit of length (give size_unit=um, mm or m)"] * (not _converts(in_unit, "m")),
    ]
    if gaps:
        raise sbrp.InputError(f"the heading {column.heading} does not state {', nor '.join(gaps)}.")
    return column.values * in_unit.scale("m") / (2 if size == "diameter" else 1)


def _quantity(heading: Heading) -> Quantity:
    if _converts(heading, "m3/s"):
        return "kernel"
    for quantity, pattern in _QUANTITIES.items():
        if re.search(pattern, heading.name):
            return quantity
    raise sbrp.InputError(
        "it does not state what its values are. Give quantity=kernel, quantity=efficiency or "
        "quantity=enhancement."
    )


def _refuse_transformed(heading: Heading) -> None:
    """Refuse logarithms, errors, powers and the like, which no option could set right."""
    has_unit = any(_converts(heading, unit) for unit in ("m", "m3/s", "1"))
    # A unit may hold powers, so look for symbols only before it.
    before = re.split(r"[(\[{]|\b[cm]?m(?=[\^*\d])", heading.text.replace("_", " "))[0]
    if _TRANSFORMED.search(f"{heading.name} ; {before if has_unit else heading.text}".lower()):
        raise sbrp.InputError(
            f"the heading {heading} is not that of a plain size, kernel, efficiency or factor. "
            "Convert its numbers, and head them like 'radius (um)' or 'kernel (m3/s)'."
        )


def _check_words(heading: Heading, label: str | None, option: str | None) -> None:
    """Refuse a heading that says more than is understood, with the `option` that settles it."""
    chosen = Heading(str(label or "")).name.split()
    unknown = [
        word
        for word in heading.name.split()
        if not _KNOWN.fullmatch(word) and not any(part in word for part in chosen)
    ]
    if unknown and option:
        raise sbrp.InputError(
            f"the heading {heading} has words that are not understood ({', '.join(unknown)}). "
            f"If they only label the column and change nothing, give {option}."
        )


def looks_like_percent(values: Array, quantity: Quantity) -> bool:
    """Whether efficiencies or enhancement factors are too large to be plain numbers."""
    given = values[values > 0]
    if quantity == "kernel" or not given.size:
        return False
    too_large = quantity == "efficiency" and given.max() > _LARGEST_EFFICIENCY
    return bool(too_large or np.median(given) > _TYPICAL_AT_MOST[quantity])


def _pure_value_scale(column: _Column, quantity: Quantity) -> float:
    heading, largest = column.heading, np.nanmax(column.values, initial=0)
    if heading.unit and not (_converts(heading, "1") and heading.scale("1") in (1, 0.01)):
        doubt = f"is in {heading.unit!r}, which is not understood"
    elif heading.unit and heading.scale("1") != 1:
        if quantity == "enhancement":
            raise sbrp.InputError(
                f"{heading} could be the factor or the increase. Give unit=% if 100 means no "
                "change; if 0 does, add 100 first."
            )
        if largest > 1:
            return heading.scale("1")
        doubt = f"is at most {largest:g}, as spreadsheets keep percentages"
    elif looks_like_percent(column.values, quantity):
        doubt = f"reaches {largest:g}, so it may be in per cent"
    else:
        return 1.0
    raise sbrp.InputError(f"its {quantity} {doubt}. Give unit=% for per cent, or else unit=1.")


def _value_scale(column: _Column, quantity: Quantity, hints: Hints) -> float:
    heading = Heading(f"unit [{hints.unit}]") if hints.unit else column.heading
    if quantity != "kernel":
        stated = hints.unit or _converts(heading, "m3/s")
        return heading.scale("1") if stated else _pure_value_scale(column, quantity)
    if not _converts(heading, "m3/s"):
        raise sbrp.InputError(
            "it does not state a known unit for the kernel. Give unit=m3/s or unit=cm3/s."
        )
    return heading.scale("m3/s")


def _choose(
    headings: Sequence[Heading], hints: Hints, find: Callable[[str], int]
) -> tuple[int, int, int]:
    """The places of the two axes and of the values among the columns of a long table."""
    axes = [
        at
        for at, heading in enumerate(headings)
        if _converts(heading, "m") or _stated_size(heading)
    ]
    ratios = [at for at, heading in enumerate(headings) if _is_ratio(heading)]
    sizes = [at for at in axes if at not in ratios]
    axes = sizes if len(sizes) == 2 else sorted(sizes + ratios)
    if len(axes) != 2 and (hints.axes or hints.size) and len(headings) > 2:
        axes = [0, 1]
    rest = [at for at in range(len(headings)) if at not in axes + ratios]
    if len(axes) != 2 or not rest:
        raise sbrp.InputError(
            "it needs two columns of sizes, or one of sizes and one of ratios, and then the "
            "values. Head them like 'radius_1 (um), radius_2 (um), kernel (m3/s)', or put them "
            "first and give axes=size-size or axes=size-ratio."
        )
    if hints.column is not None:
        chosen = find(hints.column)
        if chosen in axes:
            raise sbrp.InputError(f"column={hints.column!r} holds sizes. Choose one of values.")
        return axes[0], axes[1], chosen
    patterns = _QUANTITIES[hints.quantity] if hints.quantity else "|".join(_QUANTITIES.values())
    likely = [at for at in rest if re.search(patterns, headings[at].name)] or rest
    if len(likely) > 1:
        choices = ", ".join(str(headings[at]) for at in likely[:10])
        raise sbrp.InputError(
            f"several columns could hold the values ({choices}). Give column=... with a heading "
            "or a part of one."
        )
    return axes[0], axes[1], likely[0]


def _numbers(table: Table, column: int, *, required: bool) -> Array:
    values = table.numbers(column)
    if (bad := (values < 0) | (np.isnan(values) & required)).any():
        fault = "a missing or negative size" if required else "a negative value"
        raise sbrp.InputError(f"line {table.lines[bad.argmax()]} has {fault}. Correct it.")
    return values


def _long_columns(table: Table, hints: Hints) -> list[_Column]:
    places = _choose(table.headings, hints, table.find)
    return [
        _Column(table.headings[at], _numbers(table, at, required=at != places[2])) for at in places
    ]


def _matrix_columns(table: Table, hints: Hints) -> list[_Column]:
    r"""The corner may name the rows, the columns and the values: ``R (um) \ ratio \ E``."""
    across = table.heading_numbers()
    places = [int(at) for at in np.flatnonzero(np.isfinite(across))]
    unheaded = np.flatnonzero(np.isnan(across)).tolist()
    if not places[0]:
        raise sbrp.InputError("a matrix needs a corner cell before the numbers in its top row.")
    before = enumerate(table.headings[: places[0]])  # which may begin with a column of indices
    corner = next((at for at, one in before if "\\" in one.text or one.unit), places[0] - 1)
    for at in unheaded:
        mistyped = re.match(r"[-+.]?\d", table.headings[at].text) and at
        if (at > corner or mistyped) and any(table.cells(at)):
            raise sbrp.InputError(
                f"cell {at + 1} of the matrix's top row, {table.headings[at].text!r:.40}, is not a "
                "number. Put one at the head of each column."
            )
    down = _numbers(table, places[0] - 1, required=True)
    parts = [Heading(part.strip()) for part in table.headings[places[0] - 1].text.split("\\")]
    # Ratios under a corner that says only "radius" must not pass for radii.
    if len(parts) == 1 and not hints.axes:
        small = (down.max() <= 1, across[places].max() <= 1)
        if small[0] != small[1] or _is_ratio(parts[0]):
            raise sbrp.InputError(
                "its corner does not say whether the rows and the columns are sizes or ratios. "
                "Give axes=size-size, axes=size-ratio or axes=ratio-size."
            )
    values = np.array([_numbers(table, at, required=False) for at in places]).T
    first, second = np.meshgrid(down, across[places], indexing="ij")
    headings = [parts[0], parts[1] if len(parts) > 1 else parts[0], Heading("")]
    headings[2] = parts[2] if len(parts) > 2 else headings[2]
    return [
        _Column(heading, array.ravel())
        for heading, array in zip(headings, (first, second, values), strict=True)
    ]


def _netcdf_columns(path: Path, hints: Hints) -> list[_Column]:
    dataset = read_netcdf(path)
    names = [
        str(name)
        for name, variable in dataset.variables.items()
        if variable.ndim in (1, 2) and variable.dtype.kind in "fiu"
    ]
    # Axes first, in the order in which the matrix has them.
    order = [str(dim) for name in names if dataset[name].ndim == 2 for dim in dataset[name].dims]
    names = list(dict.fromkeys([*(dim for dim in order if dim in names), *names]))
    headings = []
    for name in names:
        attributes = dataset[name].attrs
        # A matrix holds values, whatever its long name says of radii.
        plain = _stated_size(Heading(name)) or _is_ratio(Heading(name)) or dataset[name].ndim == 2
        label = name if plain else f"{name} {attributes.get('long_name', '')}".strip()
        headings.append(
            Heading(f"{label} [{attributes['units']}]" if "units" in attributes else label)
        )

    def find(column: str) -> int:
        matches = [name for name in names if name == column] or [
            name for name in names if str(column).lower() in name.lower()
        ]
        if len(matches) != 1:
            raise sbrp.InputError(f"column={column!r} does not name one of the variables {names}.")
        return names.index(matches[0])

    places = _choose(headings, hints, find)
    first, second, values = (dataset[names[at]] for at in places)
    if {*first.dims, *second.dims} != set(values.dims):
        raise sbrp.InputError(
            f"the variable {values.name!r} does not lie along {first.name!r} and {second.name!r}. "
            "Give column=... to choose another."
        )
    if values.ndim == 2:
        check_nodes(*values.shape)
    return [
        _Column(headings[at], _widened(array.broadcast_like(values).values.ravel()))
        for at, array in zip(places, (first, second, values), strict=True)
    ]


def _widened(values: Array) -> Array:
    """Single precision by way of its shortest digits, so that 0.1 stays 0.1."""
    return (values.astype(str) if values.dtype == np.float32 else values).astype(float)

"""A kernel from a user's own table."""

import functools
import math
from pathlib import Path
from typing import Any, Literal, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.air import BeardFallSpeed, pressure_option, temperature_option
from sbrp_kernels._checks import as_amounts
from sbrp_kernels._gravitational import Gravitational, Hall
from sbrp_kernels._tabulated_files import (
    Axes,
    Hints,
    Quantity,
    Size,
    looks_like_percent,
    read_pairs,
)
from sbrp_kernels._tabulated_grid import PairGrid, Pairs, arrange, check_nodes, contrast

_RAIN = 500e-6  # m; a kernel that stops growing below this radius starves the rain
_FASTEST = 1000.0  # m/s; a kernel that needs drops to close faster is in the wrong unit


@final
@attrs.frozen(kw_only=True, eq=False)
class Tabulated(sbrp.CollisionKernel):
    """Your own table of kernel values, efficiencies or enhancement factors.

    Give a `file` (text, .xlsx or netCDF), or `radii` and `values` with `partners` or `ratios`.
    Efficiencies multiply the volume swept at Beard's fall speeds, and enhancement factors multiply
    the `base` kernel. Outside the table its edge values hold, unless `outside` says otherwise.

    A file is read once. The kernel then holds the table as arrays, and so does a saved run.
    """

    name = "tabulated"
    file: Path | None = sbrp.option(None, doc="a table as text, .xlsx or netCDF")
    quantity: Quantity | None = sbrp.option(
        None, doc="what the values are, if the heading does not say; kernel for arrays"
    )
    base: sbrp.CollisionKernel | str | None = sbrp.option(
        None, doc="the kernel that is enhanced, or that holds outside the table; hall if needed"
    )
    outside: Literal["edge", "base", "zero", "error"] | None = sbrp.option(
        None, doc="the rule beyond the table: edge, or base if one is given for that purpose"
    )
    column: str | None = sbrp.option(None, doc="the heading or variable of the values")
    axes: Axes | None = sbrp.option(None, doc="what the file's two axes are, in their order")
    size: Size | None = sbrp.option(None, doc="whether the file's sizes are radii or diameters")
    size_unit: str | None = sbrp.option(None, doc="the unit of the file's sizes, such as um")
    unit: str | None = sbrp.option(None, doc="the unit of the file's values, such as cm3/s")
    decimal: Literal["point", "comma"] | None = sbrp.option(None, doc="the file's decimal mark")
    sheet: str | None = sbrp.option(None, doc="the name of a sheet, if a workbook has several")
    temperature: float | None = temperature_option()
    pressure: float | None = pressure_option()
    radii: Any = sbrp.option(None, unit="m", doc="an array: the radius of each row")
    partners: Any = sbrp.option(None, unit="m", doc="an array: the radius of each column")
    ratios: Any = sbrp.option(None, doc="an array: the radius ratio of each column")
    values: Any = sbrp.option(None, doc="an array [row, column], in SI; NaN where there is none")
    label: str = sbrp.option("", doc="what plots call the table; by default the file's name")

    def __attrs_post_init__(self) -> None:
        hints = Hints(*(getattr(self, name) for name in Hints._fields))
        grid, quantity = (
            self._from_file(self.file, hints) if self.file else self._from_arrays(hints)
        )
        if quantity != "efficiency" and (self.temperature or self.pressure):
            raise sbrp.InputError(
                "temperature and pressure set the fall speeds for a table of efficiencies only. "
                "Give them to the base kernel."
            )
        as_fallback = self.base is not None and quantity != "enhancement"
        outside = self.outside or ("base" if as_fallback else "edge")
        if as_fallback and outside != "base":
            raise sbrp.InputError(f"base has no use with outside={outside}. Leave one of them out.")
        if quantity == "kernel":
            _warn_of_doubtful_kernel(grid, held_by_default=not (self.outside or as_fallback))
        names = [self.file.name, str(self.column or "")] if self.file else []
        settled = dict.fromkeys(["file", *Hints._fields]) | {
            "quantity": quantity,
            "base": self._make_base() if quantity == "enhancement" or outside == "base" else None,
            "outside": outside,
            "radii": grid.rows,
            "partners": None if grid.by_ratio else grid.columns,
            "ratios": grid.columns if grid.by_ratio else None,
            "values": grid.values,
            "label": self.label or " ".join(filter(None, names)),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "breakup", self.breakup or getattr(self.base, "breakup", None))

    def _from_file(self, file: Path, hints: Hints) -> tuple[PairGrid, Quantity]:
        if any(
            array is not None for array in (self.radii, self.partners, self.ratios, self.values)
        ):
            raise sbrp.InputError("'tabulated' takes a file or arrays, not both.")
        try:
            pairs, quantity = read_pairs(file, hints)
            return arrange(pairs), quantity
        except sbrp.InputError as error:
            named = str(error).startswith("Cannot read ")
            raise sbrp.InputError(error if named else f"Cannot read {file}: {error}") from None

    def _from_arrays(self, hints: Hints) -> tuple[PairGrid, Quantity]:
        if self.radii is None or self.values is None:
            raise sbrp.InputError(
                "'tabulated' needs a table. Give tabulated:file=PATH, or from Python the arrays "
                "radii and values."
            )
        if stray := [name for name in Hints._fields[1:] if getattr(hints, name) is not None]:
            raise sbrp.InputError(f"{stray[0]} describes a file. Give arrays in SI, without it.")
        if self.partners is not None and self.ratios is not None:
            raise sbrp.InputError("'tabulated' takes partners or ratios, not both.")
        quantity = hints.quantity or "kernel"
        first = second = as_amounts(self.radii, "radii", "m")
        if self.partners is not None:
            second = as_amounts(self.partners, "partners", "m")
        if self.ratios is not None:
            second = as_amounts(self.ratios, "ratios", "")
        unit = "m3/s" if quantity == "kernel" else ""
        values = sbrp.as_array(self.values, "values", unit, allow_nan=True)
        if looks_like_percent(values, quantity):
            sbrp.warn(
                f"The table's {quantity} reaches {np.nanmax(values):g}. If that is in per cent, "
                "divide it by 100."
            )
        if first.ndim == second.ndim == 1 and values.shape == (first.size, second.size):
            check_nodes(*values.shape)
            first, second = np.meshgrid(first, second, indexing="ij")
        if not first.shape == second.shape == values.shape:
            raise sbrp.InputError(
                f"values has shape {values.shape}, for {first.size} radii and {second.size} "
                "partners or ratios. Give a row for each radius, or three arrays of one shape."
            )
        pairs = Pairs(first.ravel(), second.ravel(), values.ravel(), self.ratios is not None)
        return arrange(pairs), quantity

    def _make_base(self) -> sbrp.CollisionKernel:
        if self.base is None:
            return Hall(temperature=self.temperature, pressure=self.pressure)
        return (
            self.base
            if isinstance(self.base, sbrp.CollisionKernel)
            else sbrp.make_kernel(self.base)
        )

    @functools.cached_property
    def _grid(self) -> PairGrid:
        by_ratio = self.ratios is not None
        return PairGrid(
            self.radii, self.ratios if by_ratio else self.partners, self.values, by_ratio
        )

    @functools.cached_property
    def _smoothed(self) -> PairGrid | None:
        return self._grid.without_crease()

    @functools.cached_property
    def _falling(self) -> Gravitational:
        fall_speed = BeardFallSpeed(temperature=self.temperature, pressure=self.pressure)
        return Gravitational(fall_speed=fall_speed, efficiency=self._grid.bilinear)

    def evaluate(self, x: Array, y: Array) -> Array:
        larger, smaller = sbrp.drop_radius(np.maximum(x, y)), sbrp.drop_radius(np.minimum(x, y))
        beyond = self.base(x, y) if isinstance(self.base, sbrp.CollisionKernel) else 0.0
        if self.quantity == "kernel" and self._smoothed:
            values = self._smoothed.power_law(larger, smaller) * contrast(larger, smaller)
        elif self.quantity == "kernel":
            values = self._grid.power_law(larger, smaller)
        elif self.quantity == "efficiency":
            values = self._falling.evaluate(x, y)
        else:
            values = self._grid.bilinear(larger, smaller) * beyond
        if self.outside == "edge":
            return values
        covered = self._grid.covers(larger, smaller)
        if self.outside == "error" and not covered.all():
            raise sbrp.InputError(
                f"The kernel {self} was asked for radii {larger[~covered][0] * 1e6:.4g} and "
                f"{smaller[~covered][0] * 1e6:.4g} µm, outside its table. Extend the table, or "
                "give outside=edge, base or zero."
            )
        return np.where(covered, values, beyond if self.outside == "base" else 0.0)

    @property
    def jumps(self) -> tuple[float, ...]:
        radii = set(self.base.jumps if isinstance(self.base, sbrp.CollisionKernel) else ())
        if self.quantity == "efficiency":
            radii.update(self._falling.jumps)
        if self.outside in ("base", "zero"):
            axes = (axis for axis in (self.radii, self.partners) if axis is not None)
            radii.update(float(end) for axis in axes for end in axis[[0, -1]] if end)
        return tuple(sorted(radii))

    def _content(self) -> tuple[object, ...]:
        table = (*(array.tobytes() for array in self._grid[:3]), self._grid.by_ratio)
        return (*table, self.quantity, self.outside, self.temperature, self.pressure, self.breakup)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tabulated):
            return NotImplemented
        return self._content() == other._content() and self.base == other.base

    def __hash__(self) -> int:
        return hash(self._content())

    def __str__(self) -> str:
        what = self.label or f"{self.quantity}, {' by '.join(map(str, self.values.shape))}"
        joint = " on " if self.quantity == "enhancement" else ", else "
        base = "" if self.base is None else joint + str(self.base)
        return self._with_law(f"{self.name}({what}{base})")


def _warn_of_doubtful_kernel(grid: PairGrid, *, held_by_default: bool) -> None:
    reach = grid.rows[:, None] + grid.columns * (grid.rows[:, None] if grid.by_ratio else 1)
    if (grid.values > _FASTEST * math.pi * reach**2).mean() > 0.5:
        sbrp.warn(
            f"The kernel's table reaches {grid.values.max():.3g} m3/s, far more than drops of its "
            "sizes sweep. Is it in cm3/s, or does it hold efficiencies (quantity=efficiency)?"
        )
    elif held_by_default and grid.rows[-1] < _RAIN:
        sbrp.warn(
            f"The kernel's table ends at a radius of {grid.rows[-1] * 1e6:.4g} µm, and larger "
            "drops will collect no faster. Give base=hall to continue it, or outside=edge."
        )

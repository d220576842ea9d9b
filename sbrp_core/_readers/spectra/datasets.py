"""Spectra in netCDF files and xarray objects."""

import contextlib
import datetime as dt
import functools
import re
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array
from sbrp_core._readers.netcdf import is_netcdf, load, open_netcdf, without_missing
from sbrp_core._readers.spectra.bin_columns import pick_probe
from sbrp_core._readers.spectra.conventions import (
    HeaderReader,
    Quantity,
    Sizes,
    concentration_unit,
)
from sbrp_core._readers.spectra.raw_counts import raw_counts_error
from sbrp_core._readers.spectra.records import Times
from sbrp_core._readers.spectra.series import Series
from sbrp_core._readers.spectra.table_columns import names_a_size
from sbrp_core._readers.spectra.totals import Total, moment_named
from sbrp_core._readers.spectra.words import read_words
from sbrp_core._readers.tables.heading import Heading, read_unit

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_ARM_SIZES = {  # names that do not say what they hold
    "delta_diam": "diameter width",
    "particle_size": "diameter",
    "class_size_width": "diameter width",
}
RAW_COUNTS = ("raw_drop_number", "data_raw", "raw_spectrum")  # of DISDRODB, Cloudnet and ARM
_RECORDS = re.compile(r"time|record|index|sample|obs|^t$", re.IGNORECASE)


@attrs.frozen
class DatasetReader(HeaderReader):
    """A variable of concentrations along a dimension of sizes, and perhaps one of time."""

    _variables: ClassVar[tuple[str, ...]] = ()
    """The names under which an archive stores dN/dD."""

    @classmethod
    def spectra_in(cls, dataset: "Dataset") -> list[str]:
        """The variables that this layout reads."""
        return [name for name in cls._variables if name in dataset and size_axis(dataset, name)]

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if not is_netcdf(path):
            return False
        with open_netcdf(path) as dataset:
            return bool(cls.spectra_in(dataset))

    @contextlib.contextmanager
    def _open(self, path: Path) -> Iterator[Series]:
        with open_netcdf(path) as dataset:
            yield self.dataset_series(dataset, path)

    def dataset_series(self, dataset: "Dataset", source: str | Path) -> Series:
        names = self.spectra_in(dataset)
        if not names and any(name in dataset for name in RAW_COUNTS):
            raise raw_counts_error("a disdrometer")
        if not names:
            raise InputError(
                f"it has no variable {' or '.join(self._variables) or 'of concentrations'} along "
                "a coordinate that is named as a size, such as diameter or radius."
            )
        name = pick_probe(names, self.probe)
        dataset = self._selected(dataset, name, source)
        axis = size_axis(dataset, name)
        assert axis is not None
        others = [dim for dim in dataset[name].dims if dim != axis]
        time = next((dim for dim in others if _is_record_axis(dataset, dim)), None)
        for dim in (dim for dim in others if dim != time):
            if dataset.sizes[dim] != 1:
                raise InputError(
                    f"{name!r} also runs along {dim!r}. Open it with xarray, select or sum along "
                    "that, and pass the DataArray to read_spectrum."
                )
            dataset = dataset.isel({dim: 0})
        sizes = _sizes(dataset, axis)
        if sizes.values and (np.diff(next(iter(sizes.values.values()))) < 0).all():
            dataset = dataset.isel({axis: slice(None, None, -1)})
            sizes = _sizes(dataset, axis)
        values = functools.partial(read_records, dataset[name].transpose(..., axis), time, source)
        lower, upper, encoding = self._interpret(
            f"the variable {name!r}", dataset.sizes[axis], sizes, self._quantity(dataset[name])
        )
        totals = [
            Total(
                str(key),
                unit_of(candidate),
                moment,
                functools.partial(read_records, dataset[key], time, source),
            )
            for key, candidate in dataset.variables.items()
            if candidate.dims == ((time,) if time else ()) and candidate.dtype.kind in "fiu"
            if (moment := moment_named(str(key), unit_of(candidate), name))
        ]
        times = record_times(dataset, time) if time else [None]
        return self._adjusted(Series(lower, upper, encoding, times, values, totals))

    def _selected(self, dataset: "Dataset", name: str, source: str | Path) -> "Dataset":  # noqa: ARG002
        return dataset

    def _adjusted(self, series: Series) -> Series:
        return series

    def _quantity(self, variable: "DataArray") -> Quantity:
        notes = [str(variable.attrs.get(key, "")) for key in ("comment", "description")]
        # Some of Cloudnet's files give the true unit only in a comment.
        logarithmic = re.search(r"log10\(.*\)", " ".join(notes))
        unit = logarithmic[0] if logarithmic and concentration_unit(logarithmic[0]) else None
        long_name = str(variable.attrs.get("long_name", ""))
        if self._variables:  # whose long names say more than is needed, and nothing against it
            long_name = " ".join(re.findall(r"log\w*|cumulative", long_name.lower()))
            name = f"{long_name} N"
        else:
            name = f"{variable.name} ; {long_name}".removeprefix("unnamed")
        return Quantity(name, unit or unit_of(variable), [] if unit else notes)


def unit_of(variable: Any) -> str:
    """A variable's unit; empty if it has none."""
    return str(variable.attrs.get("units", ""))


def _numbers(variable: "DataArray") -> Array:
    return without_missing(variable).values.astype(float)


def read_records(
    variable: "DataArray", time: Hashable, source: str | Path, rows: list[int]
) -> Array:
    """A variable's values at these records, read only now."""
    chosen = variable.isel({time: rows}) if time else variable
    values = _numbers(load(chosen.reset_coords(drop=True).to_dataset(name="rows"), source)["rows"])
    return values if time else values[None]


def size_name(dataset: "Dataset", name: Hashable) -> str | None:
    """The words that make a variable a size of the bins."""
    variable = dataset.variables[name]
    unit = read_unit(unit_of(variable))
    if variable.ndim != 1 or variable.dtype.kind not in "fiu" or (unit and unit[1:] != (1, 0)):
        return None
    own = _ARM_SIZES.get(str(name), Heading(str(name)).name)
    described = Heading(str(variable.attrs.get("long_name", ""))).name
    if names_a_size(own):  # a long name may add what the name leaves out
        return f"{own} {described}" if names_a_size(described) and not read_words(own).size else own
    return described if names_a_size(described) else None


def size_axis(dataset: "Dataset", name: str) -> Hashable | None:
    """The dimension of a variable along which sizes are given."""
    sized = {dataset[key].dims[0] for key in dataset.variables if size_name(dataset, key)}
    axes = [dim for dim in dataset[name].dims if dim in sized and not _is_record_axis(dataset, dim)]
    return axes[0] if len(axes) == 1 else None


def _sizes(dataset: "Dataset", axis: Hashable) -> Sizes:
    """From the coordinate's bounds, or from its neighbours: edges, centres and widths."""
    named = {
        key: read_words(words)
        for key, variable in dataset.variables.items()
        if variable.dims == (axis,) and (words := size_name(dataset, key))
    }
    keys = sorted(named, key=lambda key: (key != axis, named[key].role == "width"))
    size = next(filter(None, (named[key].size for key in keys)), None)
    units = {key: unit_of(dataset[key]) or Heading(str(key)).unit for key in keys}
    unit = next(filter(None, units.values()), "")
    values: dict[str, Array] = {}
    for key in (key for key in keys if named[key].size in (None, size)):
        own = units[key] or unit
        scale = 1.0 if own == unit else Heading(f"{key} [{own}]").scale(unit)
        role = named[key].role or "centre"
        if role != "edge":
            values.setdefault(role, _numbers(dataset[key]) * scale)
        for bounds in (dataset[key].attrs.get("bounds"), f"{key}_bnds", f"{key}_bounds"):
            if bounds in dataset.variables and dataset[bounds].size == 2 * dataset.sizes[axis]:
                pairs = np.sort(_numbers(dataset[bounds].transpose(axis, ...))) * scale
                values |= {"lower": pairs[:, 0], "upper": pairs[:, 1]}
    return Sizes(values if set(values) - {"width"} else {}, size, unit)


def _is_record_axis(dataset: "Dataset", dim: Hashable) -> bool:
    dated = dim in dataset.variables and (
        dataset[dim].dtype.kind == "M" or " since " in unit_of(dataset[dim])
    )
    return bool(dated or _RECORDS.search(str(dim)))


def record_times(dataset: "Dataset", dim: Hashable) -> Times:
    """The time of each record along a dimension, where the file has one that can be read."""
    import netCDF4

    with contextlib.suppress(AttributeError, OverflowError, TypeError, ValueError):
        time = dataset[dim]
        stamps: Any = (
            time.values.astype("datetime64[us]").tolist()
            if time.dtype.kind == "M"
            else netCDF4.num2date(
                time.values.astype(float),
                time.units,
                only_use_cftime_datetimes=False,
                only_use_python_datetimes=True,
            )
        )
        # Hours in single precision, as Cloudnet has them, miss the second by milliseconds.
        return [
            _to_the_second(stamp) if isinstance(stamp, dt.datetime) else None for stamp in stamps
        ]
    return [None] * dataset.sizes[dim]


def _to_the_second(time: dt.datetime) -> dt.datetime:
    nearest = (time + dt.timedelta(seconds=0.5)).replace(microsecond=0)
    return nearest if abs((time - nearest).total_seconds()) < 0.009 else time

"""Particle probes in the aircraft files of NCAR's Research Aviation Facility."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TYPE_CHECKING, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array
from sbrp_core._readers.spectra.bin_columns import pick_probe
from sbrp_core._readers.spectra.conventions import (
    Quantity,
    Sizes,
)
from sbrp_core._readers.spectra.datasets import DatasetReader, read_records, record_times, unit_of
from sbrp_core._readers.spectra.series import Series
from sbrp_core._readers.spectra.totals import Total

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


@final
@attrs.frozen
class NcarRaf(DatasetReader):
    """NCAR-RAF aircraft netCDF files: the CDP, 2D-C and other probes with CellSizes."""

    name = "ncar-raf"

    @classmethod
    def spectra_in(cls, dataset: "Dataset") -> list[str]:
        """The variables of concentrations by size. Those of raw counts start with A."""
        return [
            str(name)
            for name, variable in dataset.variables.items()
            if str(name).startswith("C") and "CellSizes" in variable.attrs and variable.ndim > 1
        ]

    def dataset_series(self, dataset: "Dataset", source: str | Path) -> Series:
        if not self.spectra_in(dataset):
            raise InputError("it has no concentrations with the attribute CellSizes.")
        name = pick_probe(self.spectra_in(dataset), self.probe)
        variable = dataset[name]
        time, bins, edges = variable.dims[0], *_cells(variable)
        unit = str(variable.attrs.get("CellSizeUnits", "um"))
        lower, upper, encoding = self._interpret(
            f"the variable {name!r}",
            len(bins),
            Sizes({"lower": edges[:-1], "upper": edges[1:]}, "diameter", unit),
            Quantity("N", unit_of(variable), [str(variable.attrs.get("long_name", ""))]),
        )

        def per_second(key: Hashable, ndim: int) -> Callable[[list[int]], Array]:
            return lambda rows: _mean_of_samples(
                read_records(dataset[key], time, source, rows), ndim
            )

        totals = [
            Total(str(key), unit_of(variable), moment, per_second(key, 1))
            for key, variable in dataset.variables.items()
            if name in str(variable.attrs.get("Dependencies", "")).split()
            and variable.dims[:1] == (time,)
            if (moment := {"CONC": "number", "PLWC": "water"}.get(str(key)[:4]))
        ]
        return Series(
            lower,
            upper,
            encoding,
            record_times(dataset, time),
            lambda rows: per_second(name, 2)(rows)[:, bins],
            totals,
            [f"bin {at} of {name}" for at in bins],
        )


def _cells(variable: "DataArray") -> tuple[list[int], Array]:
    """The bins of an NCAR-RAF variable that are in use, and the diameters of their edges."""
    stated, count = variable.attrs, variable.shape[-1]
    sizes = np.array(stated["CellSizes"], float, ndmin=1)
    # Before version 2.0 of the conventions, bin 0 is a placeholder without sizes.
    unused = int(sizes.size == count or "upper" in str(stated.get("CellSizeNote")).lower())
    first, last = max(int(stated.get("FirstBin", 0)), unused), int(stated.get("LastBin", count - 1))
    edges = sizes[first - unused : last - unused + 2]
    if not first <= last < count or edges.size != last - first + 2:
        raise InputError(
            f"the CellSizes, FirstBin and LastBin of {variable.name} do not fit its bins."
        )
    return list(range(first, last + 1)), edges


def _mean_of_samples(values: Array, ndim: int) -> Array:
    """A record may hold several samples of its second. A negative one must not hide in a mean."""
    if values.ndim == ndim:
        return values
    mean = np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1)
    lowest = np.fmin.reduce(values, axis=1)
    return np.asarray(np.where(lowest < 0, lowest, mean))

"""The netCDF layouts of the disdrometer archives, and any other with units and sizes."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.options import option
from sbrp_core._plugins.factories import make
from sbrp_core._readers.netcdf import is_netcdf, load, open_netcdf
from sbrp_core._readers.spectra.bin_columns import numbered_series, sizes_in_names
from sbrp_core._readers.spectra.conventions import (
    concentration_unit,
    why_not_a_number,
)
from sbrp_core._readers.spectra.datasets import (
    RAW_COUNTS,
    DatasetReader,
    size_axis,
    size_name,
    unit_of,
)
from sbrp_core._readers.spectra.ncar_raf import NcarRaf
from sbrp_core._readers.spectra.series import EMPTY_LOGARITHM, Series
from sbrp_core._spectra.binned import Binned

if TYPE_CHECKING:
    from xarray import Dataset


@final
@attrs.frozen
class Netcdf(DatasetReader):
    """Any netCDF variable of concentrations, with units and a coordinate of sizes."""

    name = "netcdf"

    @classmethod
    def spectra_in(cls, dataset: "Dataset") -> list[str]:
        names = [str(name) for name in dataset.data_vars if not size_name(dataset, name)]
        names = [name for name in names if size_axis(dataset, name)]
        likely = [
            name
            for name in names
            if concentration_unit(unit_of(dataset[name]))
            and not why_not_a_number(name, unit_of(dataset[name]))
        ]
        raw = any(name in dataset for name in RAW_COUNTS)
        likely = likely or list(_variables_by_bin(dataset))
        return [] if raw else likely or (names if len(names) == 1 else [])

    def _selected(self, dataset: "Dataset", name: str, source: str | Path) -> "Dataset":
        if name not in (stacks := _variables_by_bin(dataset)):
            return dataset
        names, axis = stacks[name]
        described = [str(dataset[key].attrs.get("long_name", "")) for key in names]
        stacked = load(dataset[names], source).to_dataarray(str(axis)).drop_vars([axis])
        stacked.attrs = {
            "units": unit_of(dataset[names[0]]),
            "long_name": sizes_in_names(described)[1],
        }
        return dataset.drop_vars(names).assign({name: stacked})

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if not is_netcdf(path):
            return False
        with open_netcdf(path) as dataset:
            raw = any(name in dataset for name in RAW_COUNTS)
            return "sbrp_format" not in dataset.attrs and (raw or bool(cls.spectra_in(dataset)))


def _variables_by_bin(dataset: "Dataset") -> dict[str, tuple[list[str], Hashable]]:
    """Numbered variables of one unit, with the dimension of sizes that has as many bins."""
    names = [str(name) for name in dataset.data_vars if concentration_unit(unit_of(dataset[name]))]
    axes = {dataset[key].dims[0] for key in dataset.variables if size_name(dataset, key)}
    found = {}
    for stem, group in numbered_series(names).items():
        fitting = [axis for axis in axes if dataset.sizes[axis] == len(group)]
        kinds = {(unit_of(dataset[names[at]]), dataset[names[at]].dims) for at in group}
        if len(fitting) == len(kinds) == 1 and not axes & set(kinds.pop()[1]):
            found[stem] = [names[at] for at in group], fitting[0]
    return found


@final
@attrs.frozen
class Arm(DatasetReader):
    """netCDF files of the US DOE ARM user facility's impact, video and laser disdrometers."""

    name = "arm"
    _variables = ("nd", "num_density", "number_density_drops")


@final
@attrs.frozen
class Cloudnet(DatasetReader):
    """Cloudnet's disdrometer netCDF files."""

    name = "cloudnet"
    _variables = ("number_concentration",)

    @classmethod
    def spectra_in(cls, dataset: "Dataset") -> list[str]:
        marked = "cloudnet_file_type" in dataset.attrs or "diameter_spread" in dataset.variables
        return super().spectra_in(dataset) if marked else []

    def _adjusted(self, series: Series) -> Series:
        """Empty classes are masked, and old files may hold logarithms without saying so."""
        values = series.values(list(range(len(series.times))))
        encoding = series.encoding
        if np.isclose(values, EMPTY_LOGARITHM).any():
            encoding = encoding._replace(logarithm="log10")
        values[np.isnan(values)] = EMPTY_LOGARITHM if encoding.logarithm else 0
        return attrs.evolve(series, encoding=encoding, values=lambda rows: values[rows])


@final
@attrs.frozen
class Disdrodb(DatasetReader):
    """DISDRODB's L2E netCDF product, from any disdrometer."""

    name = "disdrodb"
    _variables = ("drop_number_concentration",)
    velocity: Literal["theoretical", "measured"] = option(
        "theoretical", doc="the fall speeds with which counts were turned into concentrations"
    )

    def _selected(self, dataset: "Dataset", name: str, source: str | Path) -> "Dataset":  # noqa: ARG002
        if "velocity_method" not in dataset[name].dims:
            return dataset
        methods = dataset["velocity_method"].values.astype(str)
        wanted = [("measured" in method) == (self.velocity == "measured") for method in methods]
        if sum(wanted) != 1:
            raise InputError(
                f"it has no {self.velocity} fall speeds, only {', '.join(methods)}. Give "
                "velocity=theoretical or velocity=measured."
            )
        return dataset.isel(velocity_method=wanted.index(True))


def read_xarray(data: Any, reader: object, options: dict[str, Any]) -> Binned:
    """The spectrum in a DataArray or a Dataset."""
    kind = type(data).__name__
    if kind != "Dataset":
        name = "unnamed" if data.name is None or data.name in data.coords else str(data.name)
        data = data.to_dataset(name=name)
    data = data.copy()
    for variable in data.variables.values():
        # One from a file holds no Pint quantity, and is not to be loaded whole.
        if "source" not in variable.encoding and hasattr(variable.data, "m_as"):
            variable.attrs["units"], variable.data = str(variable.data.units), variable.data.m
    layouts = (Arm, Cloudnet, Disdrodb, NcarRaf, Netcdf)
    name = next((layout.name for layout in layouts if layout.spectra_in(data)), Netcdf.name)
    made = make(("reader",), reader or name, options)
    if not isinstance(made, DatasetReader):
        raise InputError(f"The reader {made.name!r} takes files only. Leave out the option reader.")
    try:
        with np.errstate(all="ignore"):
            return made.dataset_series(data, f"the {kind}").spectrum(made.record)
    except (ValueError, TypeError) as error:  # an InputError, or values that are no numbers
        raise InputError(f"Cannot read the {kind}: {error}") from None

"""A sweep as netCDF, written a few members at a time."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import attrs
import netCDF4
import numpy as np
import xarray as xr

from sbrp_core._base.quantities import Array
from sbrp_core._base.text import distinct, printable
from sbrp_core._environments.box import environment_of
from sbrp_core._environments.environment import Environment
from sbrp_core._model.case import Description
from sbrp_core._model.components import with_components
from sbrp_core._records.history import Record
from sbrp_core._spectra.binned import Binned
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core.files._cf import (
    CF_TIME,
    coordinates_along,
    global_attributes,
    netcdf_draft,
    time_coordinate,
    variable_attributes,
    write_variables,
)
from sbrp_core.files._journal import Outcome
from sbrp_core.files._lazy import open_lazily
from sbrp_core.files._writing import replacing

FORMAT_VERSION = 3  # which has time first, as CDO needs

# Not "method", which xarray's sel takes as an argument of its own.
_DIMENSIONS = {"cloud": "cloud", "kernel": "kernel", "method": "method_name"}
# CF wants time counted from a date, and programs select it by seconds. UDUNITS takes "since" in
# either case, while xarray turns only the lower case into dates.
_TIME_ON_DISK = CF_TIME | {"units": "seconds SINCE 1970-01-01"}
_VALUES_AT_ONCE = 2**16
_TEXTS = {"ran": "the method, with its options", "message": "why the run failed, or its warnings"}
_CLOUD_COORDINATES = {
    "water": ("kg m-3", "liquid water at the start"),
    "radius": ("m", "radius of the mean mass at the start"),
    "number": ("m-3", "drops at the start"),
    "nu": ("1", "shape of the starting gamma distribution"),
    "mu": ("1", "shape of the starting gamma distribution in diameter"),
    "nominal_rain_rate": ("kg m-2 s-1", "rain rate of the starting Marshall-Palmer law"),
    "sigma": ("1", "geometric standard deviation of the starting lognormal distribution"),
}
_OF_EVERY_RUN = ("end_time", "threshold", "cpu_seconds")


def _kept(record: type[Record]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of each member's series, and of its single values."""
    return record._series, (*record._scores, *_OF_EVERY_RUN)


def empty_dataset(
    clouds: Sequence[Spectrum | Environment],
    described: dict[str, list[Description]],
    paired: bool,
    settings: dict[str, Any],
    versions: dict[str, str],
    varied: dict[str, dict[str, tuple[list[float], str]]],
) -> xr.Dataset:
    """A sweep's coordinates and provenance, without its results."""
    coordinates: dict[str, Any] = {}
    variables: dict[str, Any] = {}
    for axis, descriptions in described.items():
        labels = [printable(description.label) for description in descriptions]
        dimension = "member" if paired else _DIMENSIONS[axis]
        name = "cloud_label" if axis == "cloud" else _DIMENSIONS[axis]
        coordinates[name] = (
            dimension,
            labels if paired else list(distinct(labels)),
            {"long_name": axis},
        )
        cases = [json.dumps(attrs.asdict(description)) for description in descriptions]
        variables[f"{axis}_case"] = (
            dimension,
            np.array(cases, dtype=object),
            {"long_name": f"every option of the {axis}, as JSON"},
        )
    dimension = "member" if paired else "cloud"
    coordinates[dimension] = (
        dimension,
        np.arange(len(clouds), dtype=np.int32),
        {"long_name": f"index of the {dimension}"},
    )
    record = environment_of(clouds[0])._record
    series, scalars = _kept(record)
    spectra = isinstance(clouds[0], Spectrum)
    of_spectra = _CLOUD_COORDINATES if spectra else {}
    own_names = (*series, *scalars, *_TEXTS, "failed", "time", *of_spectra)
    for name, (unit, long_name) in of_spectra.items():
        if any(hasattr(cloud, name) for cloud in clouds):
            values = [getattr(cloud, name, np.nan) for cloud in clouds]
            coordinates[name] = (dimension, values, {"units": unit, "long_name": long_name})
    if any(sources := [_sources(cloud) for cloud in clouds]):
        coordinates["spectrum_file"] = (dimension, sources, {"long_name": "measured spectrum"})
    for axis, options in varied.items():
        for key, (values, unit) in options.items():
            name = f"{axis}_{key}" if key in (*coordinates, *variables, *own_names) else key
            meaning = {"units": unit or "1", "long_name": f"option {key} of the {axis}"}
            coordinates[name] = ("member" if paired else _DIMENSIONS[axis], values, meaning)
    model = "box" if spectra else record._title.lower()
    attributes = global_attributes(
        "sweep", FORMAT_VERSION, f"A sweep of {model}-model runs", versions
    )
    attributes["sbrp_model"] = model
    return xr.Dataset(variables, coordinates, attributes | {"sbrp_settings": json.dumps(settings)})


def _sources(cloud: Spectrum | Environment) -> str:
    parts = (part._source for part in with_components([cloud]) if isinstance(part, Binned))
    return printable(" + ".join(filter(None, parts)))


def write_sweep(
    path: Path,
    labels: xr.Dataset,
    record: type[Record],
    time: Array,
    outcome_at: Callable[[tuple[int, ...]], Outcome],
) -> None:
    """Write the labels, and for each member its outcome. Series are NaN after a run's end."""
    dimensions = ("member",) if "member" in labels.dims else tuple(_DIMENSIONS.values())
    shape = tuple(labels.sizes[name] for name in dimensions)
    kept = _kept(record)
    with netcdf_draft(path) as file:
        write_variables(file, labels.assign_coords(time=("time", time, _TIME_ON_DISK)))
        rows = max(_VALUES_AT_ONCE // (int(np.prod(shape[1:])) * time.size), 1)
        chunk = (min(time.size, _VALUES_AT_ONCE), min(rows, shape[0]), *shape[1:])
        _declare(file, dimensions, chunk, *kept)
        for name in (*kept[0], *kept[1], *_TEXTS, "failed"):
            file[name].setncatts(coordinates_along(labels, dimensions))
        for first in range(0, shape[0], rows):
            block = (min(rows, shape[0] - first), *shape[1:])
            members = [outcome_at((first + row, *rest)) for row, *rest in np.ndindex(block)]
            for name, values in _variables(members, time.size, *kept).items():
                place = *[slice(None)] * (values.ndim - 1), slice(first, first + block[0])
                file[name][place] = values.T.reshape(*values.shape[1:], *block)


def read_sweep(path: Path) -> xr.Dataset:
    """The dataset of a sweep that was just written."""
    dataset = open_lazily(path)
    dataset["time"].attrs = time_coordinate(dataset["time"].to_numpy()).attrs
    del dataset.attrs["Conventions"]  # which its time no longer follows
    return dataset


def write_members(dataset: xr.Dataset, path: Path) -> None:
    """Write CSV with a row for each member: all that is known of it but its series."""
    cases = [name for name in dataset.data_vars if str(name).endswith("_case")]
    members = dataset.drop_dims("time").drop_vars(cases)
    table = members.to_dataframe(dataset["failed"].dims).reset_index()
    table = table[[*dict.fromkeys([*dataset["failed"].dims, *members.coords]), *members.data_vars]]
    units = {name: members[name].attrs.get("units", "1") for name in table}
    header = [name if unit == "1" else f"{name} ({unit})" for name, unit in units.items()]
    with replacing(path) as draft:
        table.to_csv(draft, header=header, index=False, encoding="utf-8", compression=None)


def _declare(
    file: netCDF4.Dataset,
    dimensions: tuple[str, ...],
    chunk: tuple[int, ...],
    series: Sequence[str],
    scalars: Sequence[str],
) -> None:
    for name in (*series, *scalars):
        axes, sizes = (("time", *dimensions), chunk) if name in series else (dimensions, None)
        variable = file.createVariable(name, "f8", axes, fill_value=np.nan, chunksizes=sizes)
        variable.set_var_chunk_cache(2**20)  # each chunk is written once
        variable.setncatts(variable_attributes(name))
    for name, long_name in _TEXTS.items():
        file.createVariable(name, str, dimensions).long_name = long_name
    failed = file.createVariable("failed", "i1", dimensions)
    failed.setncatts({"long_name": "whether the run failed", "dtype": "bool"})


def _variables(
    members: list[Outcome], outputs: int, names: Sequence[str], scalars: Sequence[str]
) -> dict[str, Any]:
    series = np.full((len(names), len(members), outputs), np.nan)
    for index, member in enumerate(members):
        series[:, index, : member.series.shape[1]] = member.series
    return {
        **dict(zip(names, series, strict=True)),
        **{
            name: np.array([member.scalars.get(name, np.nan) for member in members])
            for name in scalars
        },
        **{
            name: np.array([printable(getattr(member, name)) for member in members], "O")
            for name in _TEXTS
        },
        "failed": np.array([member.failed for member in members], "i1"),
    }

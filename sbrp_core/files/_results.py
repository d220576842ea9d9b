"""A result as a dataset, as CF netCDF and as CSV."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, final

import attrs
import cattrs
import numpy as np
import pandas
import xarray as xr

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array
from sbrp_core._base.text import printable
from sbrp_core._model.bulk import MOMENTS, RATES, Moment, state_from_rows
from sbrp_core._model.case import Case
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._readers.netcdf import read_netcdf
from sbrp_core._records.history import Record, main_series
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.observables import OBSERVABLES
from sbrp_core.files._cf import (
    global_attributes,
    time_coordinate,
    variable_attributes,
    write_cf,
)
from sbrp_core.files._migration import migrated
from sbrp_core.files._writing import check_result_path, replacing

_RATES_OF_FORMAT_1 = (
    "autoconversion accretion autoconversion_raindrops autoconversion_droplets "
    "accretion_droplets cloud_self_collection rain_self_collection"
)


def _from_format_1(dataset: xr.Dataset) -> xr.Dataset:
    """Format 2 lists its rates. Its fingerprints cannot be supplied, and are optional."""
    has_rates = any(name in dataset for name in _RATES_OF_FORMAT_1.split())
    return dataset.assign_attrs(sbrp_rates=_RATES_OF_FORMAT_1) if has_rates else dataset


# A new rate, optional variable or `Case` field with a default needs no step here.
_MIGRATIONS = (_from_format_1,)
FORMAT_VERSION = len(_MIGRATIONS) + 1

_CONVERTER = cattrs.Converter()
_CONVERTER.register_unstructure_hook(
    Fingerprint, lambda found: {"values": found.values.tolist(), "files": found.files}
)
_CONVERTER.register_structure_hook(
    Fingerprint,
    lambda stored, _: Fingerprint(
        np.array(stored["values"], float).ravel(), tuple(stored["files"])
    ),
)


def to_dataset(run: Record) -> xr.Dataset:
    arrays: dict[str, tuple[tuple[str, ...], Array]] = {
        name: (("time",), getattr(run, name)) for name in main_series(run)
    }
    arrays |= run._variables()
    axes = run._axes
    observed = tuple(axis for axis in axes if axis != "member")
    arrays |= {name: (observed, getattr(run, name)) for name in OBSERVABLES}
    if run.spectra is not None:
        edges = run.spectra.edges
        arrays["radius"] = (("radius",), np.sqrt(edges[1:] * edges[:-1]))
        arrays["radius_bounds"] = (("radius", "edge"), np.column_stack([edges[:-1], edges[1:]]))
        bins = (*observed[: run.spectra.overflow.ndim], "radius")  # a flow has only their mean
        arrays["bin_number"] = (bins, run.spectra.number)
        arrays["bin_water"] = (bins, run.spectra.water)
    arrays["final_state"] = (("state",), run.final_state.ravel())
    case = run.case
    title = f"{case.cloud.label}, kernel {case.kernel.label}, {case.method.label}"
    dataset = xr.Dataset(
        {name: (*array, variable_attributes(name, array[0])) for name, array in arrays.items()},
        coords={"time": time_coordinate(run.time)},
        attrs={
            **global_attributes("result", FORMAT_VERSION, printable(title), case.versions),
            "references": printable("\n".join(case.references)) or "none given",
            "sbrp_case": json.dumps(_CONVERTER.unstructure(case)),
            "threshold_radius_m": case.threshold,
            "cpu_seconds": run.cpu_seconds,
        },
    )
    dataset["final_state"].attrs["state_shape"] = json.dumps(run.final_state.shape)
    if case.spread:
        dataset.attrs["ensemble_spread"] = case.spread
    if run.assumed_shape:
        for name in OBSERVABLES:
            dataset[name].attrs["comment"] = f"Assumes {run.assumed_shape}"
    if rates := [name for name in RATES if name in arrays]:
        dataset.attrs["sbrp_rates"] = " ".join(rates)
    for moment, values in run.moments.extra.items():
        long_name = f"{moment.category} moment of order {moment.order:g} in drop mass"
        unit = f"kg{moment.order:g} m-3"
        if moment.order % 1:  # UDUNITS has no fractional powers
            long_name, unit = f"{long_name} divided by 1 kg", "m-3"
        dataset[moment.name] = (axes, values, {"units": unit, "long_name": long_name})
    if run.moments.extra:
        extra = [attrs.astuple(moment) for moment in run.moments.extra]
        dataset.attrs["sbrp_extra_moments"] = json.dumps(extra)
    return dataset


def _series(run: Record) -> dict[str, Array]:
    return main_series(run) | {name: getattr(run, name) for name in run._observed}


def _unit(name: str) -> str:
    return "s" if name == "time" else variable_attributes(name)["units"]


def to_frame(run: Record) -> pandas.DataFrame:
    frame = pandas.DataFrame(_series(run), index=pandas.Index(run.time, name="time"))
    frame.attrs["units"] = {name: _unit(name) for name in ("time", *frame)}
    if run._observed and run.assumed_shape:
        frame.attrs["assumed_shape"] = run.assumed_shape
    return frame


def write_result(run: Record, path: Path) -> None:
    check_result_path(path)
    if path.suffix.lower() != ".csv":
        write_cf(to_dataset(run), path)
        return
    series = {"time": run.time, **_series(run)}
    header = [f"{name} ({_unit(name)})" for name in series]
    rows = np.column_stack(list(series.values()))
    with replacing(path) as draft:
        np.savetxt(draft, rows, fmt="%s", delimiter=",", header=",".join(header), comments="")


def read_result(path: Path, kinds: Mapping[str, type[Record]]) -> Any:
    """The record in a file. Its class is that of the first of these variables that it has."""
    dataset = read_netcdf(path)
    kind, version = dataset.attrs.get("sbrp_format"), dataset.attrs.get("sbrp_format_version")
    if str(kind) != "result":
        what = "an sbrp sweep" if str(kind) == "sweep" else "netCDF from another program"
        raise InputError(f"{path} is {what}, not the result of one run. Open it with xarray.")
    dataset = migrated(dataset, version, _MIGRATIONS, path)
    try:
        stored = StoredResult(dataset)
        cls = kinds[next((axis for axis in kinds if axis in stored), "time")]
        return cls(**stored.shared_fields(), **cls._stored_fields(stored))
    except (KeyError, ValueError, TypeError, RecursionError, cattrs.BaseValidationError) as error:
        raise InputError(
            f"{path} is damaged or was edited ({str(error)[:200]}). Restore it, or run it again."
        ) from None


@final
class StoredResult:
    """A result's file, from which each kind of record takes its own fields."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset
        self.case = _CONVERTER.structure(json.loads(dataset.attrs["sbrp_case"]), Case)
        self.rates = str(dataset.attrs.get("sbrp_rates", "")).split()

    def __contains__(self, name: str) -> bool:
        return name in self._dataset.variables or name in self._dataset.dims

    def read(self, name: str, *dimensions: str) -> Array:
        values = self._dataset[name].transpose(*dimensions).to_numpy().astype(float, order="C")
        if not (values.size and np.isfinite(values).all()):
            raise ValueError(f"{name} is empty or not finite")
        return values

    def edges(self, name: str) -> Array:
        bounds = self.read(f"{name}_bounds", name, "edge")
        return np.append(bounds[:, 0], bounds[-1, -1])

    def shared_fields(self) -> dict[str, Any]:
        shape = json.loads(self._dataset["final_state"].attrs["state_shape"])
        return {
            "case": self.case,
            "time": self.read("time", "time"),
            "cpu_seconds": float(self._dataset.attrs["cpu_seconds"]),
            "final_state": self.read("final_state", "state").reshape(shape),
        }

    def drops(self, axes: tuple[str, ...], air_density: Any, prefix: str = "") -> dict[str, Any]:
        """The moments, whose names have this prefix, and any spectra."""
        listed = json.loads(self._dataset.attrs.get("sbrp_extra_moments", "[]"))
        extra = [Moment(*entry) for entry in listed]
        names = [*(prefix + name for name in MOMENTS), *(moment.name for moment in extra)]
        rows = [self.read(name, *axes) for name in names]
        moments = state_from_rows(rows, np.full(rows[0].shape, air_density), extra)
        if "radius" not in self:
            return {"moments": moments, "spectra": None}
        outer = [axis for axis in axes if axis in self._dataset["bin_water"].dims]
        number, water = (self.read(name, *outer, "radius") for name in ("bin_number", "bin_water"))
        overflow = self.read("overflow_water", *outer)
        return {
            "moments": moments,
            "spectra": Spectra(self.edges("radius"), number, water, overflow),
        }

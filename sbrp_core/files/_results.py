"""A result as a dataset, as CF netCDF and as CSV."""

import json
from pathlib import Path

import cattrs
import numpy as np
import xarray as xr

from sbrp_core._model.binned import Spectra
from sbrp_core._model.bulk import MOMENTS, RATES, ProcessRates, unchecked_state
from sbrp_core._model.case import Case
from sbrp_core._model.drops import Array
from sbrp_core._model.errors import InputError
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.history import SERIES, History, HistoryFields
from sbrp_core._model.text import printable
from sbrp_core._readers.netcdf import read_netcdf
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
    Fingerprint, lambda it: {"values": it.values.tolist(), "files": it.files}
)
_CONVERTER.register_structure_hook(
    Fingerprint,
    lambda it, _: Fingerprint(np.array(it["values"], float).ravel(), tuple(it["files"])),
)


def to_dataset(run: History) -> xr.Dataset:
    arrays: dict[str, tuple[tuple[str, ...], Array]] = {
        name: (("time",), getattr(run, name)) for name in SERIES
    }
    if run.moments.cloud_water.ndim == 2:
        for name in MOMENTS:
            arrays[f"member_{name}"] = (("time", "member"), getattr(run.moments, name))
    if run.rates is not None:
        for name in RATES:
            arrays[name] = (("time",), np.broadcast_to(getattr(run.rates, name), run.time.shape))
    if run.spectra is not None:
        edges, water = run.spectra.edges, run.spectra.water
        arrays["radius"] = (("radius",), np.sqrt(edges[1:] * edges[:-1]))
        arrays["radius_bounds"] = (("radius", "edge"), np.column_stack([edges[:-1], edges[1:]]))
        arrays["bin_number"] = (("time", "radius"), run.spectra.number)
        arrays["bin_water"] = (("time", "radius"), water)
        arrays["mass_density"] = (("time", "radius"), water / np.diff(np.log(edges)))
    arrays["final_state"] = (("state",), run.final_state.ravel())
    case = run.case
    title = f"{case.cloud.label}, kernel {case.kernel.label}, {case.method.label}"
    dataset = xr.Dataset(
        {name: (*array, variable_attributes(name)) for name, array in arrays.items()},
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
    if run.rates is not None:
        dataset.attrs["sbrp_rates"] = " ".join(RATES)
    return dataset


def write_result(run: History, path: Path) -> None:
    check_result_path(path)
    if path.suffix.lower() != ".csv":
        write_cf(to_dataset(run), path)
        return
    header = ["time (s)", *(f"{name} ({variable_attributes(name)['units']})" for name in SERIES)]
    rows = np.column_stack([run.time, *(getattr(run, name) for name in SERIES)])
    with replacing(path) as draft:
        np.savetxt(draft, rows, fmt="%s", delimiter=",", header=",".join(header), comments="")


def read_result(path: Path) -> HistoryFields:
    """The fields of the `History` that a file holds."""
    dataset = read_netcdf(path)
    kind, version = dataset.attrs.get("sbrp_format"), dataset.attrs.get("sbrp_format_version")
    if str(kind) != "result":
        what = "an sbrp sweep" if str(kind) == "sweep" else "netCDF from another program"
        raise InputError(f"{path} is {what}, not the result of one run. Open it with xarray.")
    dataset = migrated(dataset, version, _MIGRATIONS, path)
    try:
        return _fields(dataset)
    except (KeyError, ValueError, TypeError, RecursionError, cattrs.BaseValidationError) as error:
        raise InputError(
            f"{path} is damaged or was edited ({str(error)[:200]}). Restore it, or run it again."
        ) from None


def _fields(dataset: xr.Dataset) -> HistoryFields:
    def read(name: str, *dimensions: str) -> Array:
        values = dataset[name].transpose(*dimensions).to_numpy().astype(float)
        if not (values.size and np.isfinite(values).all()):
            raise ValueError(f"{name} is empty or not finite")
        return values

    case = _CONVERTER.structure(json.loads(dataset.attrs["sbrp_case"]), Case)
    if "member" in dataset.dims:
        moments = [read(f"member_{name}", "time", "member") for name in MOMENTS]
    else:
        moments = [read(name, "time") for name in MOMENTS]
    spectra = rates = None
    if "radius" in dataset.dims:
        bounds = read("radius_bounds", "radius", "edge")
        spectra = Spectra(
            np.append(bounds[:, 0], bounds[-1, -1]),
            read("bin_number", "time", "radius"),
            read("bin_water", "time", "radius"),
            read("overflow_water", "time"),
        )
    if stored := dataset.attrs.get("sbrp_rates"):
        newer = {name: np.zeros(dataset.sizes["time"]) for name in RATES}
        rates = ProcessRates(**newer | {name: read(name, "time") for name in str(stored).split()})
    state_shape = json.loads(dataset["final_state"].attrs["state_shape"])
    return {
        "case": case,
        "time": read("time", "time"),
        "moments": unchecked_state(*moments, np.full(moments[0].shape, case.air_density)),
        "spectra": spectra,
        "rates": rates,
        "cpu_seconds": float(dataset.attrs["cpu_seconds"]),
        "final_state": read("final_state", "state").reshape(state_shape),
    }

"""Names, units and layout of sbrp's netCDF files, after the CF conventions."""

import contextlib
import errno
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import xarray as xr

from sbrp_core._base.quantities import Array
from sbrp_core._base.text import printable
from sbrp_core._model.bulk import MOMENTS, ProcessRates
from sbrp_core._readers.netcdf import netcdf_file
from sbrp_core._spectra.observables import OBSERVABLES
from sbrp_core.files._writing import replacing

if TYPE_CHECKING:
    import netCDF4

# Rain has none: to CF it is drops over 0.5 mm across, and ours includes drizzle.
_STANDARD_NAMES = {
    "cloud_number": "number_concentration_of_cloud_liquid_water_particles_in_air",
    "cloud_water": "mass_concentration_of_cloud_liquid_water_in_air",
    "reflectivity_dbz": "equivalent_reflectivity_factor",
    "height": "height",
    "air_density": "air_density",
    "temperature": "air_temperature",
    "pressure": "air_pressure",
    "vapour": "mass_concentration_of_water_vapor_in_air",
    "cloud_path": "atmosphere_mass_content_of_cloud_liquid_water",
    "vapour_path": "atmosphere_mass_content_of_water_vapor",
    "surface_rain": "precipitation_flux",
    "accumulated_rain": "precipitation_amount",
}

_NEARLY_FULL = 2**24  # free bytes

CF_TIME = {
    "units": "seconds since 1970-01-01",
    "calendar": "standard",
    "standard_name": "time",
    "axis": "T",
    "long_name": "time, from a nominal date at the start",
}

# Each variable's unit and long name.
_VARIABLES = {
    **{name: (unit, name.replace("_", " ")) for name, unit in MOMENTS.items()},
    **{
        f"member_{name}": (unit, f"{name.replace('_', ' ')} of each ensemble member")
        for name, unit in MOMENTS.items()
    },
    **{
        rate.name: (rate.metadata["unit"], rate.metadata["doc"])
        for rate in attrs.fields(ProcessRates)
    },
    **OBSERVABLES,
    "overflow_water": ("kg m-3", "part of the rain water that has left the top of the grid"),
    "radius": ("m", "drop radius at the geometric centre of the bin"),
    "bin_number": ("m-3", "drops in the bin"),
    "bin_water": ("kg m-3", "water in the bin"),
    "mass_density": ("kg m-3", "water per unit logarithm of radius, mean over the bin"),
    "height": ("m", "height of the middle of the level, or of the parcel above its start"),
    "pressure": ("Pa", "air pressure"),
    "supersaturation": ("1", "supersaturation over plane water"),
    "greatest_supersaturation": ("1", "greatest supersaturation so far near the cloud's base"),
    "peak_supersaturation": ("1", "peak of the supersaturation near the cloud's base"),
    "activated_number": ("m-3", "particles that have become droplets"),
    "droplets": ("m-3", "particles that became droplets near the cloud's base"),
    "haze_water": ("kg m-3", "water in particles that are not droplets"),
    "entrained_water": ("kg kg-1", "water added by entrainment"),
    "entrained_energy": ("J kg-1", "moist static energy added by entrainment"),
    "x": ("m", "horizontal position of the middle of the cell"),
    "stream_function": ("kg m-1 s-1", "mass stream function at the corners of the cells"),
    "supplied_energy": ("J m-2", "energy added by relaxation, inflow and the work of the flow"),
    "probe_number": ("m-3", "drops in the bin at the probe"),
    "probe_water": ("kg m-3", "water in the bin at the probe"),
    "probe_overflow": ("kg m-3", "water above the top of the grid at the probe"),
    "air_density": ("kg m-3", "air density"),
    "vapour": ("kg m-3", "water vapour"),
    "cloud_path": ("kg m-2", "cloud water path"),
    "rain_path": ("kg m-2", "rain water path"),
    "vapour_path": ("kg m-2", "water vapour path"),
    "surface_rain": ("kg m-2 s-1", "water that reaches the ground"),
    "accumulated_rain": ("kg m-2", "water that has reached the ground"),
    "supplied_water": ("kg m-2", "water added by relaxation and by the flow through the ends"),
    "settled_droplets": ("kg m-2", "part of the water on the ground that landed as droplets"),
    "temperature": ("K", "air temperature"),
    "step_time": ("s", "time since the start after each step"),
    "step_surface_rain": ("kg m-2 s-1", "water that reaches the ground in each step"),
    "step_rain_path": ("kg m-2", "rain water path after each step"),
    "onset": ("s", "time at which surface rain reaches 0.1 mm/h"),
    "peak_rain": ("kg m-2 s-1", "greatest surface rain"),
    "total_rain": ("kg m-2", "water that has reached the ground at the end"),
    "mean_rain_path": ("kg m-2", "mean of the rain water path over the run"),
    "t10": ("s", "time at which a tenth of the water is rain"),
    "t50": ("s", "time at which half of the water is rain"),
    "end_time": ("s", "time at which the run stopped"),
    "threshold": ("m", "separation radius between cloud and rain"),
    "cpu_seconds": ("s", "processor time of the run"),
    "final_state": ("1", "private state of the method at the last time, for resuming"),
}


def variable_attributes(name: str, axes: tuple[str, ...] = ()) -> dict[str, str]:
    if name.endswith("_bounds"):  # CF has bounds inherit their coordinate's attributes
        return {}
    unit, long_name = _VARIABLES[name]
    extra = {"standard_name": _STANDARD_NAMES[name]} if name in _STANDARD_NAMES else {}
    if name not in axes:  # a parcel's height is no coordinate
        return {"units": unit, "long_name": long_name, **extra}
    extra |= {"axis": "Z", "positive": "up"} if name == "height" else {}
    extra |= {"axis": "X", "standard_name": "projection_x_coordinate"} if name == "x" else {}
    return {"units": unit, "long_name": long_name, **extra, "bounds": f"{name}_bounds"}


def time_coordinate(time: Array) -> xr.Variable:
    attributes = {
        "units": "s",
        "standard_name": "forecast_period",
        "long_name": "time since the start",
    }
    return xr.Variable("time", time, attributes)


def global_attributes(
    kind: str, version: int, title: str, versions: dict[str, str]
) -> dict[str, Any]:
    software = printable(", ".join(f"{package} {number}" for package, number in versions.items()))
    return {
        "title": title,
        "source": f"Model of collision and coalescence: {software}",
        "history": "Written by sbrp",
        "sbrp_format": kind,
        "sbrp_format_version": np.int32(version),
    }


@contextlib.contextmanager
def netcdf_draft(path: Path) -> Iterator["netCDF4.Dataset"]:
    """`replacing`, for a new netCDF file."""
    with replacing(path) as draft:
        try:
            with netcdf_file(draft, "w") as file:
                yield file
        except RuntimeError as error:  # how the library reports both a full disk and no memory
            if shutil.disk_usage(draft.parent).free < _NEARLY_FULL:
                raise OSError(errno.ENOSPC, f"{error}, and the disk is full") from error
            raise OSError(
                errno.EIO, f"{error}. The disk has room, so memory or a quota may have run out"
            ) from error


def write_variables(file: "netCDF4.Dataset", dataset: xr.Dataset) -> None:
    """Numbers get checksums, so that damage is noticed when the file is read."""
    file.setncatts(dataset.attrs | {"Conventions": "CF-1.8"})
    for dimension, size in dataset.sizes.items():
        file.createDimension(str(dimension), size)
    for key, array in dataset.variables.items():
        name, axes, values = str(key), tuple(map(str, array.dims)), np.asarray(array.values)
        if values.dtype.kind in "fi":
            fill = np.nan if np.isnan(values).any() else None
            variable: Any = file.createVariable(
                name, values.dtype, axes, fill_value=fill, fletcher32=bool(axes)
            )
        elif name in axes:  # CF has no coordinate of strings, but xarray makes one of characters
            values = (
                np.array([text.encode() for text in values]).view("S1").reshape(values.size, -1)
            )
            file.createDimension(f"{name}_length", values.shape[1])
            variable = file.createVariable(name, "S1", (name, f"{name}_length"))
            variable.setncattr("_Encoding", "utf-8")
            variable.set_auto_chartostring(False)
        else:
            variable, values = file.createVariable(name, str, axes), values.astype(object)
        own = name in dataset.coords or name.endswith("_bounds")
        variable.setncatts(array.attrs | ({} if own else coordinates_along(dataset, axes)))
        variable[...] = values


def coordinates_along(dataset: xr.Dataset, axes: tuple[str, ...]) -> dict[str, str]:
    """The attribute that declares the auxiliary coordinates of a variable with these axes."""
    names = [
        str(name)
        for name, coordinate in dataset.coords.items()
        if name not in dataset.dims and set(coordinate.dims) <= set(axes)
    ]
    return {"coordinates": " ".join(names)} if names else {}


def write_cf(dataset: xr.Dataset, path: Path) -> None:
    """Write a result atomically."""
    # CF wants time counted from a date. Readers turn that into dates, so the plain seconds are
    # kept beside it. CDO wants time first.
    seconds = dataset["time"].variable
    dated = xr.Variable("time", seconds.values, CF_TIME)
    dataset = dataset.assign_coords(time=dated).assign(elapsed=seconds.to_base_variable())
    dataset.attrs = dataset.attrs | {"coordinates": "elapsed"}  # on a variable, CDO would warn
    with netcdf_draft(path) as file:
        write_variables(file, dataset.transpose("time", ...))

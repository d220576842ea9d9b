"""Opening netCDF files that may be foreign, damaged or huge."""

import contextlib
import math
import os
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

from sbrp_core._base.errors import SbrpError
from sbrp_core._readers.classic_netcdf import promised_size
from sbrp_core._readers.opening import PathLike, binary_kind, file_size, first_bytes, unreadable

if TYPE_CHECKING:
    import xarray

MOST_NETCDF_BYTES = 4_000_000_000

NETCDF_LOCK = threading.RLock()
"""Held around every use of the netCDF library, which is not safe from several threads."""

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_netcdf(path: PathLike) -> bool:
    """Whether a file starts as netCDF does. One that is missing or empty raises `InputError`."""
    return first_bytes(path, len(_HDF5)).startswith((*_CLASSIC, _HDF5))


def read_netcdf(path: PathLike) -> "xarray.Dataset":
    """A netCDF file, loaded whole and closed again. Fill values are NaN; times stay numbers.

    A missing, foreign, truncated or damaged file raises `InputError`, and so does one whose
    variables would take more than 4 GB. It may be called from several threads.
    """
    with open_netcdf(path) as dataset:
        return load(dataset, path)


def load(dataset: "xarray.Dataset", path: PathLike) -> "xarray.Dataset":
    """Read into memory an open dataset, or a selection from one, if it is within the limit."""
    # Judged by shape, since compressed or unwritten variables take no room in the file.
    declared = sum(
        math.prod(variable.shape) * max(variable.dtype.itemsize, 1)
        for variable in dataset.variables.values()
    )
    _check_size(declared, path)
    return dataset.load()


@contextlib.contextmanager
def open_netcdf(path: PathLike) -> Iterator["xarray.Dataset"]:
    """A dataset whose values are not yet read. The library's errors become `InputError`."""
    _check_whole(path)
    import netCDF4
    import xarray

    try:
        # An absolute path, which the library cannot take for a URL.
        with NETCDF_LOCK, netCDF4.Dataset(os.path.abspath(path)) as file:
            # xarray reads coordinates and strings as it opens a file.
            eager = [v for k, v in file.variables.items() if k in v.dimensions or v.dtype is str]
            _check_size(sum(8 * math.prod(variable.shape) for variable in eager), path)
            store = xarray.backends.NetCDF4DataStore(file)  # type: ignore[no-untyped-call]
            dataset = xarray.open_dataset(store, decode_times=False, decode_timedelta=False)
            dataset.set_close(None)  # the file is closed here, under the lock
            yield dataset
    except SbrpError:
        raise
    except MemoryError:
        raise unreadable(path, "it does not fit in the free memory. Cut it down.") from None
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise unreadable(
            path, f"it is truncated or damaged ({cause!s:.200}). Copy or make it again."
        ) from None


def _check_size(declared: int, path: PathLike) -> None:
    if declared > MOST_NETCDF_BYTES:
        raise unreadable(
            path,
            f"its variables would take {declared / 1e9:,.1f} GB of memory, and the limit is "
            f"{MOST_NETCDF_BYTES / 1e9:g} GB. Cut it down to the part that you need.",
        )


def _check_whole(path: PathLike) -> None:
    start, size = first_bytes(path, len(_HDF5)), file_size(path)
    if not is_netcdf(path):
        kind = binary_kind(start)
        seems = f" but {kind}" if kind and size >= len(_HDF5) else ""
        raise unreadable(path, f"it is not a netCDF file{seems}. Check that it is the right one.")
    # HDF5 notices a missing end by itself, but the classic library reads zeros there.
    if start.startswith(_CLASSIC):
        promised = promised_size(path)
        if promised is None:
            raise unreadable(path, "its header is truncated or damaged. Copy or make it again.")
        if size < promised:
            raise unreadable(
                path,
                f"it is truncated: its header promises {promised:,} bytes, and it has {size:,}. "
                "Copy or make it again.",
            )

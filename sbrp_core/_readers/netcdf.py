"""Opening netCDF files that may be foreign, damaged or huge."""

import contextlib
import math
import mmap
import os
import sys
import time
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sbrp_core._base.errors import SbrpError
from sbrp_core._readers.classic_netcdf import promised_size
from sbrp_core._readers.opening import PathLike, binary_kind, file_size, first_bytes, unreadable

if TYPE_CHECKING:
    import netCDF4
    import xarray

MOST_NETCDF_BYTES = 4_000_000_000

_MOST_BYTES_COPIED = 2**26
_PATIENCE = 30.0  # s

_DECODING_ERRORS = (ValueError, TypeError, LookupError, AttributeError)
_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_netcdf(path: PathLike) -> bool:
    """Whether a file starts as netCDF does. One that is missing or empty raises `InputError`."""
    return first_bytes(path, len(_HDF5)).startswith((*_CLASSIC, _HDF5))


def read_netcdf(path: PathLike) -> "xarray.Dataset":
    """A netCDF file, loaded whole and closed again. Missing values are NaN; times stay numbers.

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
    with _blaming(path, _DECODING_ERRORS):
        dataset = dataset.load()
    return dataset.assign({name: without_missing(array) for name, array in dataset.items()})


def without_missing(array: "xarray.DataArray") -> "xarray.DataArray":
    """With NaN for what CF calls missing and xarray keeps: invalid and unwritten values."""
    from netCDF4 import default_fillvals

    if array.dtype.kind not in "fiu":
        return array
    stored, stated = array.encoding, array.attrs
    kind = np.dtype(stored.get("dtype", array.dtype))
    scale, offset = stored.get("scale_factor", 1), stored.get("add_offset", 0)
    values = packed = array.to_numpy()
    if kind.kind != "f" and (scale, offset) != (1, 0):
        packed = np.rint((values - offset) / scale)
    marks = [*_numbers(stated.get("_FillValue")), *_numbers(stated.get("missing_value"))]
    if "_FillValue" not in {*stored, *stated} and kind.itemsize > 1:
        marks.append(np.array(default_fillvals.get(kind.str[1:], 0), kind))
    missing = np.isin(packed, marks)
    low, high = _numbers(stated.get("valid_min")), _numbers(stated.get("valid_max"))
    if (limits := _numbers(stated.get("valid_range"))).size == 2:
        low, high = limits[:1], limits[1:]
    for outside, limit in ((np.less, low), (np.greater, high)):
        if limit.size == 1:  # CF has limits in the packed type, but some files unpack them
            floats = limit.dtype.kind == "f"
            own = limit.astype(kind) if floats and kind.kind == "f" else limit
            missing |= outside(values if floats else packed, own[0])
    return array.copy(data=np.where(missing, np.nan, values)) if missing.any() else array


def _numbers(attribute: object) -> Any:
    values = np.ravel(np.asarray(attribute))
    return values if values.dtype.kind in "fiu" else np.empty(0)


@contextlib.contextmanager
def netcdf_file(path: PathLike, mode: Literal["r", "w"] = "r") -> Iterator["netCDF4.Dataset"]:
    """The only way to the netCDF library, which is not safe from several threads.

    It holds xarray's own lock, so xarray must not open or write a file within it.
    """
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    content = _content(path) if mode == "r" and first_bytes(path, len(_HDF5)) == _HDF5 else None
    with NETCDF4_PYTHON_LOCK:
        patience = time.monotonic() + _PATIENCE
        while any(map(_in_library, sys._current_frames().values())) and time.monotonic() < patience:
            time.sleep(0.001)
        # An absolute path, which the library cannot take for a URL.
        with netCDF4.Dataset(os.path.abspath(path), mode, memory=content) as file:
            yield file


def _in_library(top: FrameType) -> bool:
    """xarray handles a file's metadata outside its lock, until it next needs that lock."""
    modules = [frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(top)]
    waiting = modules[0] == "xarray.backends.locks" and top.f_code.co_name in (
        "acquire",
        "__enter__",
    )
    return "xarray.backends.netCDF4_" in modules and not waiting


def _content(path: PathLike) -> Any:
    """HDF5 shares a file's state among all who open it by name, and closing it can crash them."""
    with open(path, "rb") as file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise unreadable(
                    path, "a program has it open for writing. Close it there, or wait for it."
                ) from None
            except OSError:  # a file system without locks
                pass
        if file_size(path) <= _MOST_BYTES_COPIED:
            return file.read()
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def as_dataset(file: "netCDF4.Dataset") -> "xarray.Dataset":
    """An open `netcdf_file`, whose values are not yet read. Times stay numbers."""
    import xarray

    store = xarray.backends.NetCDF4DataStore(file, lock=False)  # type: ignore[no-untyped-call]
    dataset = xarray.open_dataset(store, decode_times=False, decode_timedelta=False)
    dataset.set_close(None)
    return dataset


@contextlib.contextmanager
def open_netcdf(path: PathLike) -> Iterator["xarray.Dataset"]:
    """A dataset whose values are not yet read. The library's errors become `InputError`."""
    _check_whole(path)
    with _blaming(path, ()), contextlib.ExitStack() as stack:
        with _blaming(path, _DECODING_ERRORS):
            file = stack.enter_context(netcdf_file(path))
            # xarray reads coordinates and strings as it opens a file.
            eager = [v for k, v in file.variables.items() if k in v.dimensions or v.dtype is str]
            _check_size(sum(8 * math.prod(variable.shape) for variable in eager), path)
            dataset = as_dataset(file)
        yield dataset


@contextlib.contextmanager
def _blaming(path: PathLike, others: tuple[type[Exception], ...]) -> Iterator[None]:
    """Blame the file for the library's two kinds of error, and for these `others`."""
    blamed: tuple[type[Exception], ...] = (OSError, RuntimeError, *others)
    try:
        yield
    except SbrpError:
        raise
    except MemoryError:
        raise unreadable(path, "it does not fit in the free memory. Cut it down.") from None
    except blamed as error:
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

"""A sweep's file as a dataset that reads on demand, safely beside other threads."""

import os
from pathlib import Path
from typing import Any, final

import numpy as np
import xarray as xr
from xarray.core import indexing

from sbrp_core._base.errors import InputError
from sbrp_core._readers.netcdf import as_dataset, netcdf_file

MOST_BYTES_LOADED = 2**24
"""A variable of up to this size is read at once."""


def _identity(path: Path) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


@final
class _OnDisk(xr.backends.BackendArray):
    """Opens the file for each read, since xarray would open and close it outside our lock."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self.shape, self.dtype = shape, np.dtype(float)
        self._path, self._name, self._identity = path.resolve(), name, _identity(path)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        if not self._path.exists() or _identity(self._path) != self._identity:
            raise InputError(
                f"{self._path} was moved or rewritten after this dataset was made from it. "
                "Open the file anew with xarray."
            )
        with netcdf_file(self._path) as file:
            file.set_auto_mask(False)
            values = np.asarray(file[self._name][(key[-1], *key[:-1])])
        return values if isinstance(key[-1], int | np.integer) else np.moveaxis(values, 0, -1)


def open_lazily(path: Path) -> xr.Dataset:
    """The file's dataset with time last, whose large series stay on disk. No file is kept open."""
    with netcdf_file(path) as file:
        dataset, large = as_dataset(file), {}
        for name, variable in dataset.variables.items():
            if variable.nbytes > MOST_BYTES_LOADED and variable.dims[0] == "time" != name:
                dims = (*variable.dims[1:], "time")
                on_disk = _OnDisk(path, str(name), tuple(variable.sizes[dim] for dim in dims))
                large[name] = xr.Variable(
                    dims, indexing.LazilyIndexedArray(on_disk), variable.attrs, variable.encoding
                )
        small = dataset.drop_vars(large).load().transpose(..., "time")
    return small.assign(large)

"""Measured spectra: choosing a reader for a file, and running it."""

import copy
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbrp_core._base.errors import InputError, PluginError, SbrpError, warn
from sbrp_core._base.options import configure
from sbrp_core._base.text import one_line
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._plugins.factories import make
from sbrp_core._plugins.registry import registry
from sbrp_core._readers.opening import (
    PathLike,
    binary_kind,
    first_bytes,
    naming_file,
    unreadable,
)
from sbrp_core._spectra.binned import Binned

if TYPE_CHECKING:
    import xarray

_GENERAL = ("table", "netcdf")


def read_spectrum(
    path: "PathLike | xarray.DataArray | xarray.Dataset",
    reader: str | SpectrumReader | None = None,
    **options: Any,
) -> Binned:
    """The drop spectrum in a table or an instrument's file, ready to start a run.

    The reader is chosen by the file's content unless `reader` names one. The options are that
    reader's: for a table, what its header leaves out (``size="diameter"``, ``size_unit="um"``,
    ``form="dN/dD"``, ``unit="cm-3 um-1"``); for an instrument, ``record`` and ``probe``.
    In place of a path it takes xarray's concentrations, with sizes for a coordinate and `units`.
    """
    if not isinstance(path, str | os.PathLike) and hasattr(path, "coords"):
        from sbrp_core._readers.spectra.archives import read_xarray

        return read_xarray(path, reader, options)
    start = first_bytes(path, 16)
    file = Path(path)
    if reader is not None:
        return _read(make(("reader",), reader, options), file)
    failure: SbrpError | None = None
    for cls in _recognising(file):
        configured = None
        try:
            configured = configure(cls, cls.name, options)
            spectrum = _read(configured, file)
        except SbrpError as error:
            # What a working reader finds wrong with its own kind of file is final.
            if isinstance(error, InputError) and configured is not None and failure is None:
                raise
            failure = failure or error
        else:
            if failure:
                warn(f"{failure} The reader {cls.name!r} was used in its place.")
            return spectrum
    raise failure or unreadable(
        path,
        f"it is {binary_kind(start) or 'a file'} that none of the readers recognises "
        f"({', '.join(sorted(registry.entries('reader')))}). Save the spectrum as a table, "
        "in plain text or as .xlsx, or as netCDF with units and a coordinate of sizes.",
    )


def _recognising(path: Path) -> Iterator[type[SpectrumReader]]:
    """Add-ons are asked first, and the readers of any table or netCDF file last."""
    entries = registry.entries("reader").values()
    built_in = {entry.name for entry in entries if entry.origin and entry.origin.package == "sbrp"}
    for entry in sorted(
        entries, key=lambda found: (found.name in built_in, found.name in _GENERAL)
    ):
        try:
            recognised = bool(entry.target.recognises(path))
        except (Exception, SystemExit) as error:
            if isinstance(error, SbrpError) and entry.name in built_in:
                raise
            if not isinstance(error, SbrpError):  # as from read_text, for a file that is not text
                warn(f"{_fault(entry.name, path, error)} It was passed over.")
        else:
            if recognised:
                yield entry.target


def _read(reader: SpectrumReader, path: Path) -> Binned:
    try:
        with naming_file(path):
            spectrum: object = reader.read(path)
    except (SbrpError, Warning):  # a warning is raised where the user has made them errors
        raise
    except (Exception, SystemExit) as error:
        raise PluginError(_fault(reader.name, path, error)) from error
    if not isinstance(spectrum, Binned):
        raise PluginError(
            f"The reader {reader.name!r} must return a Binned, not {type(spectrum).__name__}."
        )
    spectrum = copy.copy(spectrum)
    object.__setattr__(spectrum, "_source", str(path))
    return spectrum


def _fault(name: str, path: Path, error: BaseException) -> str:
    return one_line(f"The reader {name!r} failed on {path} ({type(error).__name__}: {error}).")

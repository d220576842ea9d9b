"""What every file to be read must pass, whatever its format."""

import contextlib
import os
import stat
from collections.abc import Iterator
from typing import TypeAlias

from sbrp_core._base.errors import InputError
from sbrp_core._base.text import one_line

PathLike: TypeAlias = str | os.PathLike[str]

_SIGNATURES = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "a netCDF or HDF5 file",
    (b"PK\x03\x04",): "a workbook or a zip archive",
    (b"\xd0\xcf\x11\xe0",): "an .xls workbook or another old Office file",
    (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "a compressed file",
    (b"%PDF-",): "a PDF document",
    (b"\x89PNG", b"\xff\xd8\xff"): "a picture",
}


def unreadable(path: PathLike, cause: str) -> InputError:
    """The error for a file that cannot be used."""
    return InputError(one_line(f"Cannot read {os.fspath(path)}: {cause}"))


@contextlib.contextmanager
def naming_file(path: PathLike) -> Iterator[None]:
    """Put the file's name before any `InputError` that does not have it yet."""
    try:
        yield
    except InputError as error:
        if str(error).startswith("Cannot read "):
            raise
        raise unreadable(path, str(error)) from None


def file_size(path: PathLike) -> int:
    """The size in bytes of an ordinary file that is not empty."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {path!r:.60}.")
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise unreadable(path, "there is no such file. Check its name and folder.") from None
    except OSError as error:
        raise unreadable(path, f"{error.strerror}.") from None
    if stat.S_ISDIR(status.st_mode):
        raise unreadable(path, "it is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise unreadable(path, "it is a pipe or a device. Save its content to a file first.")
    if not status.st_size:
        raise unreadable(path, "it is empty. Save or copy it again.")
    return status.st_size


def first_bytes(path: PathLike, count: int) -> bytes:
    """At most `count` bytes from the start of a file."""
    size = file_size(path)
    try:
        with open(path, "rb") as file:
            return file.read(min(count, size))
    except OSError as error:
        raise unreadable(path, f"{error.strerror}.") from None


def binary_kind(start: bytes) -> str | None:
    """What a file with these first bytes is, if they belong to a well-known binary format."""
    return next((kind for marks, kind in _SIGNATURES.items() if start.startswith(marks)), None)

"""Atomic writes: a full disk, Ctrl-C or a kill never damages an existing file."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from sbrp_core._base.errors import InputError


def _refusal(path: os.PathLike[str] | str, cause: str) -> InputError:
    return InputError(f"Cannot write {os.fspath(path)}: {cause}")


def _create_beside(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The real destination, and a new empty file in its folder."""
    try:
        target = Path(
            os.path.realpath(os.path.expanduser(path))
        )  # write through a link rather than replace it
        if target.exists() and not target.is_file():
            raise _refusal(path, "it is a folder or a device. Name a file.")
        if target.exists() and not os.access(target, os.W_OK):
            raise _refusal(path, "it is read-only. Choose another name.")
        if not target.parent.is_dir():
            raise _refusal(path, f"there is no folder {target.parent}. Create it first.")
        draft = target.with_name(f".sbrp-{secrets.token_hex(6)}{target.suffix}")
        draft.touch(exist_ok=False)
    except OSError as error:
        raise _refusal(path, f"{error.strerror}. Choose another place.") from None
    return target, draft


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now if `replacing` could not write here later. Call it before long work."""
    _create_beside(path)[1].unlink()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path to write to, which takes the place of `path` once it is complete."""
    target, draft = _create_beside(path)
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except MemoryError:
        raise _refusal(
            path, "memory ran out. Nothing was changed; free some, or keep less."
        ) from None
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "free space or write elsewhere" if full else "mend that, or write elsewhere"
        raise _refusal(path, f"{error.strerror or error}. Nothing was changed; {remedy}.") from None
    finally:
        draft.unlink(missing_ok=True)


def check_result_path(path: Path) -> None:
    """Raise now if a result could not be saved here later."""
    if path.suffix.lower() not in (".nc", ".csv"):
        raise _refusal(path, "a result's name must end in .nc (all of it) or .csv (its moments).")
    check_writable(path)

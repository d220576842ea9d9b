"""A run's plugins: recording them, making them again, and checking that they are unchanged."""

import atexit
import base64
import hashlib
import math
import os
import shutil
import tempfile
from pathlib import Path, PureWindowsPath
from typing import Any

import attrs

from sbrp_core._base.errors import InputError, SbrpError
from sbrp_core._base.plugin import Plugin
from sbrp_core._model.case import Case, Description, StoredFile
from sbrp_core._model.fingerprint import ROUND_OFF, Fingerprint, file_digests, probe
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._plugins.descriptions import description_of, rebuild_plugin

_LARGEST_STORED_FILE = 2**20
_NEW_RUN = "start a new run, for a solver from its last spectrum: simulate(run.spectra[-1], ...)."


def with_fingerprints(case: Case, kernel: CollisionKernel, **others: object) -> Case:
    """The case with a record of its plugins. Each keyword names a `Description` of the case."""
    plugins = {"kernel": kernel} | {
        k: other for k, other in others.items() if isinstance(other, Plugin)
    }
    fingerprints = {role: Fingerprint.of(plugin, kernel) for role, plugin in plugins.items()}
    files = {
        str(path): StoredFile(digest, base64.b64encode(path.read_bytes()).decode())
        for role, plugin in plugins.items()
        if fingerprints[role].files
        for path, digest in file_digests(plugin).items()
        if path.stat().st_size <= _LARGEST_STORED_FILE
    }
    portable = {role: fingerprint.portable() for role, fingerprint in fingerprints.items()}
    return attrs.evolve(case, fingerprints=portable, files=files)


def with_stored_data(case: Case, plugins: dict[str, Any]) -> Case:
    """The case with what its plugins want kept, such as weights that may later be refitted."""
    data = {
        role: plugin.stored_data(plugins["kernel"])
        for role, plugin in plugins.items()
        if isinstance(plugin, Plugin)
    }
    return attrs.evolve(case, data={role: text for role, text in data.items() if text})


def as_stored(case: Case, role: str, plugin: Plugin) -> Any:
    """A plugin that was made by name, with the data that the run kept of it."""
    same = role in case.data and plugin.name == getattr(case, role).name
    return plugin.with_stored_data(case.data[role]) if same else plugin


def remake(case: Case, role: str, kind: str) -> Any:
    """The plugin made again by name, from the run's copy of any file that is gone or changed."""
    description: Description = getattr(case, role)
    options = {
        key: value
        for key, value in _relocated(description.options, case.files).items()
        if not (role in case.data and isinstance(value, dict) and "python" in value)
    }
    try:
        return as_stored(case, role, rebuild_plugin(kind, description.name, options))
    except SbrpError as error:
        argument = "column" if role == "cloud" else role
        raise InputError(
            f"The run's {kind}, {description.label}, cannot be made again: {error} To resume in "
            f"Python, pass the object itself as {argument}=."
        ) from None


def _relocated(value: Any, files: dict[str, StoredFile]) -> Any:
    if isinstance(value, dict):
        return {key: _relocated(item, files) for key, item in value.items()}
    if isinstance(value, list):
        return [_relocated(item, files) for item in value]
    if not (isinstance(value, str) and value in files):
        return value
    if os.path.isfile(value) and os.access(value, os.R_OK):
        with open(value, "rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == files[value].sha256:
                return value
    folder = tempfile.mkdtemp(prefix="sbrp-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)  # a plugin may read it at any time
    copy = Path(folder, _file_name(value))
    try:
        copy.write_bytes(base64.b64decode(files[value].base64))
    except (OSError, ValueError) as error:
        raise InputError(f"Its copy of {value} cannot be unpacked ({error}).") from None
    return copy


def _file_name(path: str) -> str:
    """The last part of a path from any operating system."""
    return PureWindowsPath(path).name


def differs(recorded: Fingerprint, plugin: Plugin, kernel: CollisionKernel) -> bool:
    """Whether a plugin has changed. One that is random differs from itself, and is accepted."""
    now = Fingerprint.of(plugin, kernel)
    return not now.matches(recorded) and now.matches(probe(plugin, kernel))


def check_unchanged(
    case: Case, role: str, plugin: Plugin, kernel: CollisionKernel, *, same_object: bool = False
) -> None:
    """Refuse a plugin that does not compute what the run's own did."""
    recorded = case.fingerprints.get(role)
    if recorded is None:  # format 1
        return
    if same_object:  # it has read its files, and is not changed by what became of them
        recorded = Fingerprint(recorded.values, ())
    if not differs(recorded, plugin, kernel):
        return
    raise InputError(
        f"This run was made with {getattr(case, role).label}, and the {role} {plugin} now computes "
        "other values: its code, an attribute or a file that it reads is different. Restore it, "
        f"or {_NEW_RUN}"
    )


def check_same_options(case: Case, role: str, plugin: Plugin) -> None:
    """Refuse other options, since some, such as a step or a seed, do not show in a fingerprint."""
    recorded, given = getattr(case, role), description_of(plugin)
    probed = role in case.fingerprints
    if given.name == recorded.name:
        same = _same(given.options, recorded.options, probed)
    else:
        same = probed and role == "kernel"  # a kernel is nothing but its values
    if not same:
        raise InputError(
            f"This run was made with {recorded.label}, not {plugin}. To change it, {_NEW_RUN}"
        )


def _same(given: Any, recorded: Any, probed: bool) -> bool:
    """Whether stored options agree, leaving files and objects to the fingerprint if `probed`."""
    if isinstance(given, dict) and isinstance(recorded, dict):
        if "python" in given or (probed and given.get("name") != recorded.get("name")):
            return True
        return all(
            _same(given.get(key), recorded[key], probed) for key in recorded.keys() - {"label"}
        )
    if isinstance(given, list) and isinstance(recorded, list):
        pairs = zip(given, recorded, strict=False)
        return len(given) == len(recorded) and all(_same(*pair, probed) for pair in pairs)
    if isinstance(given, float) and isinstance(recorded, float):
        return math.isclose(given, recorded, rel_tol=ROUND_OFF) or repr(given) == repr(recorded)
    if probed and any(isinstance(value, dict) or _is_path(value) for value in (given, recorded)):
        return True
    if _is_path(given) and _is_path(recorded):
        return _file_name(given) == _file_name(recorded)
    return bool(given == recorded)


def _is_path(value: object) -> bool:
    return isinstance(value, str) and bool(PureWindowsPath(value).root)  # which takes both slashes

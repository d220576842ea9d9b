"""One member of a sweep: the work that is sent to a thread or to another machine."""

import os
import pickle
import socket
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, SbrpError, collected_warnings
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._plugins.descriptions import sbrp_version, versions_behind
from sbrp_core._plugins.factories import make
from sbrp_core._plugins.registry import registry
from sbrp_core._records.history import main_series
from sbrp_core._runs.batch import attempts
from sbrp_core._runs.recorded import differs
from sbrp_core.files._journal import Outcome

SAME_EVERYWHERE = "Install the same sbrp, add-ons and files on every machine."


@final
class WrongVersionError(SbrpError):
    """A worker has other software than the sweep's file would name, which stops the sweep."""


@final
@attrs.frozen(eq=False)
class Member:
    """A run, and what its plugins were where and when the sweep began."""

    cloud: Any
    kernel: Any
    method: Any
    """An object, or a name."""
    registered: type | None
    """The class behind that name, if it was registered by hand and so is unknown to a worker."""
    fingerprints: dict[str, Fingerprint]
    versions: dict[str, str]
    process: tuple[str, int]
    batch_size: int
    """The most members like it that are worth running together."""


def this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def run_pickled(members: bytes, settings: dict[str, Any]) -> list[Outcome]:
    """`run_members` for a cluster, whose scheduler then needs none of the add-ons."""
    try:
        unpickled = pickle.loads(members)
    except Exception as error:
        prefix = f"{_on_the_worker()}a plugin cannot be loaded. {SAME_EVERYWHERE} "
        raise SbrpError(failure(error, prefix).message) from None
    return run_members(unpickled, settings, None)


def run_members(
    members: list[Member], settings: dict[str, Any], progress: Callable[[float], None] | None
) -> list[Outcome]:
    """Simulate members that share a kernel and a method. A failure is an outcome, not raised."""
    first = members[0]
    remote = first.process != this_process()
    prefix = _on_the_worker() if remote else ""
    with collected_warnings():  # each run gives them again
        try:
            if remote:
                check_versions({"sbrp": sbrp_version()}, first.versions, socket.gethostname())
                if first.registered:
                    registry.add(first.registered)
            if remote or isinstance(first.method, str):
                _check_plugins(first, remote)
            method = make(("solver", "scheme"), first.method, {})
        except WrongVersionError:
            raise
        except Exception as error:
            return [failure(error, prefix)] * len(members)
    # A scheme's name is kept, since it recovers its options from each cloud.
    method = method if isinstance(method, SpectrumSolver) else first.method
    shared = settings | {"kernel": first.kernel, "method": method, "progress": progress}
    cases = (shared | {"cloud": member.cloud} for member in members)
    return [
        failure(kept, prefix)
        if isinstance(kept, Exception)
        else attrs.evolve(kept, message=" ".join(dict.fromkeys(warnings)))
        for kept, warnings in attempts(cases, _outcome, series_only=True)
    ]


def _outcome(run: Any) -> Outcome:
    scalars = {
        **run.scores(),
        "end_time": float(run.time[-1]),
        "threshold": run.threshold,
        "cpu_seconds": run.cpu_seconds,
    }
    series = np.array(list(main_series(run).values()))
    return Outcome(series, scalars, run.case.method.label, "")


def check_versions(found: dict[str, str], expected: dict[str, str], worker: str) -> None:
    for package, version in found.items():
        if version != expected.get(package, version):
            raise WrongVersionError(
                f"The worker {worker} has {package} {version}, and the sweep was started with "
                f"{expected[package]}. {SAME_EVERYWHERE}"
            )


def _check_plugins(member: Member, remote: bool) -> None:
    """A worker has its own code and files, and a name is looked up anew for each batch."""
    plugins = {"method": make(("solver", "scheme"), member.method, {})}
    if remote:
        plugins["kernel"] = member.kernel
        plugins |= {"column": member.cloud} if "column" in member.fingerprints else {}
        check_versions(versions_behind(*plugins.values()), member.versions, socket.gethostname())
    for role, plugin in plugins.items():
        if differs(member.fingerprints[role], plugin, member.kernel):
            remedy = SAME_EVERYWHERE if remote else "Start the sweep again."
            raise InputError(
                f"The {role} {plugin} computes other values than when the sweep was started: its "
                f"code or a file that it reads is different. {remedy}"
            )


def _on_the_worker() -> str:
    return f"On the worker {socket.gethostname()}: "


def failure(error: BaseException, prefix: str = "") -> Outcome:
    cause = str(error) if isinstance(error, SbrpError) else f"{type(error).__name__}: {error}"
    return Outcome(np.empty((1, 0)), {}, "", prefix + cause)

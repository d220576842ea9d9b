"""One member of a sweep: the work that is sent to a thread or to another machine."""

import os
import pickle
import socket
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._model.errors import InputError, SbrpError, collected_warnings
from sbrp_core._model.fingerprint import Fingerprint
from sbrp_core._model.history import main_series
from sbrp_core._plugins.describing import sbrp_version, versions_behind
from sbrp_core._plugins.making import make
from sbrp_core._plugins.registry import registry
from sbrp_core._runs.recorded import differs
from sbrp_core._runs.simulate import simulate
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


def this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def run_pickled(member: bytes, settings: dict[str, Any]) -> Outcome:
    """`run_member` for a cluster, whose scheduler then needs none of the add-ons."""
    try:
        unpickled = pickle.loads(member)
    except Exception as error:
        return failure(error, f"{_on_the_worker()}a plugin cannot be loaded. {SAME_EVERYWHERE} ")
    return run_member(unpickled, settings, None)


def run_member(
    member: Member, settings: dict[str, Any], progress: Callable[[float], None] | None
) -> Outcome:
    """Simulate one member. Its failure is part of the outcome, not raised."""
    remote = member.process != this_process()
    with collected_warnings() as warnings:
        try:
            if remote:
                check_versions({"sbrp": sbrp_version()}, member.versions, socket.gethostname())
                if member.registered:
                    registry.add(member.registered)
            if remote or isinstance(member.method, str):
                _check_plugins(member, remote)
            run = simulate(
                member.cloud, member.kernel, member.method, progress=progress, **settings
            )
        except WrongVersionError:
            raise
        except Exception as error:
            return failure(error, _on_the_worker() if remote else "")
        scores = run.scores()
    scalars = {
        **scores,
        "end_time": float(run.time[-1]),
        "threshold": run.threshold,
        "cpu_seconds": run.cpu_seconds,
    }
    series = np.array(list(main_series(run).values()))
    return Outcome(series, scalars, run.case.method.label, " ".join(dict.fromkeys(warnings)))


def check_versions(found: dict[str, str], expected: dict[str, str], worker: str) -> None:
    for package, version in found.items():
        if version != expected.get(package, version):
            raise WrongVersionError(
                f"The worker {worker} has {package} {version}, and the sweep was started with "
                f"{expected[package]}. {SAME_EVERYWHERE}"
            )


def _check_plugins(member: Member, remote: bool) -> None:
    """A worker has its own code and files, and a name is looked up anew for each member."""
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

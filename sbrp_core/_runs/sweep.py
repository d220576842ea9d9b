"""Many runs as one labelled dataset."""

import contextlib
import hashlib
import itertools
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import attrs
import numpy as np

from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY
from sbrp_core._model.case import Description
from sbrp_core._model.drops import drop_mass
from sbrp_core._model.errors import InputError, SbrpError, warn
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._model.units import as_number
from sbrp_core._plugins.describing import describe, versions_behind
from sbrp_core._plugins.making import DEFAULT_SOLVER, make
from sbrp_core._runs import guards
from sbrp_core._runs.driver import Progress, output_times
from sbrp_core._runs.executors import outcomes
from sbrp_core._runs.result import as_until
from sbrp_core._runs.simulate import as_threshold, timing
from sbrp_core.files._journal import open_journal
from sbrp_core.files._writing import check_writable

if TYPE_CHECKING:
    import xarray

_PROBE = drop_mass(np.geomspace(3e-6, 1e-3, 8))


@final
@attrs.frozen
class _Plan:
    """The members of a sweep, by their index in the dataset."""

    axes: dict[str, list[Any]]
    described: dict[str, list[Description]]
    digests: dict[str, list[str]]
    paired: bool

    def indices(self) -> Iterator[tuple[int, ...]]:
        sizes = [len(axis) for axis in self.axes.values()]
        return itertools.product(*map(range, sizes[:1] if self.paired else sizes))

    def _pick(self, table: dict[str, list[Any]], index: tuple[int, ...]) -> tuple[Any, ...]:
        places = index * 3 if self.paired else index
        return tuple(axis[place] for axis, place in zip(table.values(), places, strict=True))

    def case(self, index: tuple[int, ...]) -> tuple[Any, ...]:
        return self._pick(self.axes, index)

    def key(self, index: tuple[int, ...]) -> str:
        """The same for the same run in any sweep, and for no other run."""
        return "".join(self._pick(self.digests, index))


def sweep(
    clouds: Spectrum | Iterable[Spectrum],
    kernels: CollisionKernel | str | Iterable[CollisionKernel | str],
    methods: Any = DEFAULT_SOLVER,
    *,
    paired: bool = False,
    duration: float | None = None,
    every: float | None = None,
    threshold: float | None = None,
    until: float | None = None,
    air_density: float = DEFAULT_AIR_DENSITY,
    output: str | os.PathLike[str] | None = None,
    executor: Executor | str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> "xarray.Dataset":
    """Run every cloud with every kernel and method, as `simulate` would.

    The dataset has the dimensions cloud, kernel, method_name and time. A run that fails is marked
    in its ``failed`` and ``message``, and the others go on.

    :param methods: one or more solvers and schemes, or their names.
    :param paired: take the three lists side by side, along one dimension, ``member``.
    :param output: a netCDF file. With it the sweep resumes after an interruption, memory stays
        flat, and the dataset that is returned reads from the file.
    :param executor: a ``concurrent.futures`` executor, a Dask client or a Dask scheduler's
        address. The default is threads.
    :param workers: the number of those threads; by default one for each core.
    """
    import xarray

    from sbrp_core.files._sweeps import labelled, write_sweep

    duration, every = timing(duration, every, until)
    settings = {
        "duration": duration,
        "every": every,
        "threshold": None if threshold is None else as_threshold(threshold),
        "until": as_until(until),
        "air_density": as_number(air_density, "air_density", "kg/m3", above=0),
    }
    if workers is not None:
        workers = int(as_number(workers, "workers", at_least=1, at_most=1024))
    times = output_times(0, duration, every)
    axes = _axes({"cloud": clouds, "kernel": kernels, "method": methods}, paired)
    total = len(axes["cloud"]) if paired else math.prod(map(len, axes.values()))
    guards.check_sweep(total, times.size, in_memory=output is None)
    plan, versions = _plan(axes, paired, settings)
    labels = labelled(axes["cloud"], plan.described, paired, settings, versions)

    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "sweep.nc") if output is None else _destination(output)
        unfinished = path.with_name(f"{path.name}.unfinished")
        with open_journal(unfinished) as journal:
            done = sum(journal.outputs(plan.key(index)) > 0 for index in plan.indices())
            to_run = (
                (plan.key(index), plan.case(index))
                for index in plan.indices()
                if not journal.outputs(plan.key(index))
            )
            with contextlib.closing(outcomes(to_run, settings, executor, workers)) as finishing:
                for count, (key, outcome) in enumerate(finishing, start=done + 1):
                    journal[key] = outcome
                    if progress:
                        progress(count / total)
            longest = max(journal.outputs(plan.key(index)) for index in plan.indices())
            write_sweep(path, labels, times[: longest or 1], lambda index: journal[plan.key(index)])
        dataset = xarray.load_dataset(path) if output is None else xarray.open_dataset(path)
        if not dataset["failed"].any():  # else the next try runs only those that failed
            unfinished.unlink()
    _report(dataset)
    return dataset


def _axes(given: dict[str, Any], paired: bool) -> dict[str, list[Any]]:
    axes = {
        name: list(itertools.islice(items, guards.MAX_MEMBERS + 1))
        if isinstance(items, Iterable) and not isinstance(items, str)
        else [items]
        for name, items in given.items()
    }
    for name, items in axes.items():
        if not items:
            raise InputError(f"A sweep needs at least one {name}.")
    if not all(isinstance(cloud, Spectrum) for cloud in axes["cloud"]):
        raise InputError("Each cloud must be a spectrum, such as Gamma(water=1e-3, radius=10e-6).")
    axes["kernel"] = [make(("kernel",), kernel, {}) for kernel in axes["kernel"]]
    if not paired:
        return axes
    sizes = [len(items) for items in axes.values()]
    if set(sizes) - {1, max(sizes)}:
        raise InputError(
            f"Paired lists must have one length, or one item, not the lengths {sizes}."
        )
    return {name: items * (max(sizes) // len(items)) for name, items in axes.items()}


def _plan(
    axes: dict[str, list[Any]], paired: bool, settings: dict[str, Any]
) -> tuple[_Plan, dict[str, str]]:
    methods: list[SpectrumSolver | BulkScheme] = [
        make(("solver", "scheme"), method, {}) for method in axes["method"]
    ]
    versions = versions_behind(*axes["kernel"], *methods)
    described = {
        name: list(map(describe, items)) for name, items in (axes | {"method": methods}).items()
    }
    # A scheme's name stands for its recovered options, so it is not the same as its defaults.
    extras = {
        "cloud": itertools.repeat([settings, versions["sbrp"]]),
        "kernel": ([_values(it), versions_behind(it)] for it in axes["kernel"]),
        "method": (
            [given if isinstance(given, str) else None, versions_behind(method)]
            for given, method in zip(axes["method"], methods, strict=True)
        ),
    }
    digests = {
        name: [_digest(*pair) for pair in zip(described[name], extras[name], strict=False)]
        for name in axes
    }
    return _Plan(axes, described, digests, paired), versions


def _values(kernel: CollisionKernel) -> list[str]:
    """A few of its values, which tell a kernel from an earlier definition under the same name."""
    try:
        return [f"{value:.9g}" for value in kernel(_PROBE[:, None], _PROBE).flat]
    except SbrpError:  # its members will say what is wrong
        return []


def _digest(description: Description, extra: Any) -> str:
    text = json.dumps([description.name, description.options, extra], sort_keys=True)
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()


def _destination(output: str | os.PathLike[str]) -> Path:
    if Path(output).suffix.lower() != ".nc":
        raise InputError(f"A sweep is written as netCDF, so {output} must end in .nc.")
    check_writable(output)
    return Path(output)


def _report(dataset: "xarray.Dataset") -> None:
    failed, messages = dataset["failed"].to_numpy(), dataset["message"].to_numpy()
    for chosen, what in ((failed, "failed"), (~failed & (messages != ""), "gave warnings")):
        if chosen.any():
            warn(
                f"{chosen.sum()} of {chosen.size} members {what}; the dataset's `message` has "
                f"each. The first: {messages[chosen][0]}"
            )

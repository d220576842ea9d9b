"""Many runs as one labelled dataset."""

import contextlib
import logging
import math
import os
import tempfile
from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.units import as_number
from sbrp_core._environments.box import environment_of
from sbrp_core._environments.environment import Environment
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._plugins.factories import DEFAULT_SOLVER
from sbrp_core._runs import guards
from sbrp_core._runs.driver import Progress, output_times
from sbrp_core._runs.executors import outcomes
from sbrp_core._runs.plan import checked_axes, make_plan
from sbrp_core._runs.result import as_until
from sbrp_core._runs.simulate import as_threshold, timing
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core.files._journal import open_journal
from sbrp_core.files._writing import check_writable

if TYPE_CHECKING:
    import xarray


def sweep(
    clouds: Spectrum | Environment | str | Iterable[Spectrum] | Iterable[Environment | str],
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

    :param clouds: one or more spectra; or environments, or their names. Of a column the dataset
        keeps the paths, the surface rain and the `ColumnResult.scores`.
    :param kernels: one or more kernels, or their names. After a name, an option may be a list or
        a range, as in ``"ayala-wang:dissipation=0:0.1:0.02"``. A numeric option that varies
        becomes a coordinate.
    :param methods: one or more solvers and schemes, or their names, likewise.
    :param paired: take the three lists side by side, along one dimension, ``member``.
    :param output: a netCDF file. With it the sweep resumes after an interruption, memory stays
        flat, and the dataset that is returned reads its large arrays from the file. Or a CSV
        file, for a row for each member without its series; that resumes too.
    :param executor: a ``concurrent.futures`` executor, a Dask client or a Dask scheduler's
        address. The default is threads.
    :param workers: the number of those threads; by default one for each core.
    """
    from sbrp_core.files._sweeps import empty_dataset, read_sweep, write_members, write_sweep

    axes = checked_axes({"cloud": clouds, "kernel": kernels, "method": methods}, paired)
    environment = environment_of(axes["cloud"][0])
    environment._check_settings(until, as_number(air_density, "air_density", "kg/m3"))
    duration, every = timing(environment, duration, every, until)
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
    total = len(axes["cloud"]) if paired else math.prod(map(len, axes.values()))
    destination = None if output is None else _destination(output)
    in_memory = destination is None or destination.suffix.lower() == ".csv"
    guards.check_sweep(total, times.size, in_memory=in_memory)
    plan = make_plan(axes, paired, settings)
    labels = empty_dataset(
        axes["cloud"], plan.described, paired, settings, plan.versions, plan.varied
    )

    with tempfile.TemporaryDirectory() as scratch:
        path = destination if destination and not in_memory else Path(scratch, "sweep.nc")
        unfinished = Path(f"{destination or path}.unfinished")
        resumed = unfinished.exists()
        with open_journal(unfinished) as journal:
            done = sum(journal.outputs(plan.key(index)) > 0 for index in plan.indices())
            if resumed:
                logging.getLogger("sbrp").warning(
                    "Resuming %s: kept %d of %d members.", destination, done, total
                )
            to_run = (
                (plan.key(index), plan.member(index))
                for index in plan.by_method()
                if not journal.outputs(plan.key(index))
            )
            with contextlib.closing(
                outcomes(to_run, total - done, settings, executor, workers)
            ) as finishing:
                for count, (key, outcome) in enumerate(finishing, start=done + 1):
                    journal[key] = outcome
                    if progress:
                        progress(count / total)
            longest = max(journal.outputs(plan.key(index)) for index in plan.indices())
            record, times = environment._record, times[: longest or 1]
            write_sweep(path, labels, record, times, lambda index: journal[plan.key(index)])
        dataset = read_sweep(path).load() if in_memory else read_sweep(path)
        if destination and in_memory:
            write_members(dataset, destination)
        if not dataset["failed"].any():  # else the next try runs only those that failed
            unfinished.unlink()
    _report(dataset)
    return dataset


def _destination(output: str | os.PathLike[str]) -> Path:
    if Path(output).suffix.lower() not in (".nc", ".csv"):
        raise InputError(
            f"A sweep is written as netCDF or CSV, so {output} must end in .nc or .csv."
        )
    path = Path(output).expanduser()
    check_writable(path)
    return path


def _report(dataset: "xarray.Dataset") -> None:
    failed, messages = dataset["failed"].to_numpy(), dataset["message"].to_numpy()
    for chosen, what in ((failed, "failed"), (~failed & (messages != ""), "gave warnings")):
        if chosen.any():
            warn(
                f"{chosen.sum()} of {chosen.size} members {what}; the dataset's `message` has "
                f"each. The first: {messages[chosen][0]}"
            )

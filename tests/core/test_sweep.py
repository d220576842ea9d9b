import os
import signal
import subprocess
import sys
import tracemalloc
import warnings
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import attrs
import netCDF4
import numpy as np
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core._runs import executors
from sbrp_core.files import _lazy

CLOUDS = [sbrp.Gamma(1e-3, radius, nu) for radius in (12e-6, 14e-6) for nu in (0, 2)]
QUICK = "lfm:bins_per_doubling=1,dt=30"
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}


class Counting:
    """An executor that runs each member on the spot."""

    def __init__(self, interrupt_after=None):
        self.count, self.interrupt_after = 0, interrupt_after

    def submit(self, function, *arguments):
        if self.count == self.interrupt_after:
            raise KeyboardInterrupt
        self.count += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


@attrs.frozen
class Broken(sbrp.CollisionKernel):
    def evaluate(self, x, y):
        return x * np.nan


def results(dataset):
    return dataset.drop_vars("cpu_seconds")


def test_a_product_is_labelled_and_equals_single_runs():
    swept = sbrp.sweep(CLOUDS, ["hall", "golovin"], ["galerkin", "sb2001"], until=0.2)
    assert swept.rain_water.dims == ("cloud", "kernel", "method_name", "time")
    by_size = swept.set_index(cloud=["radius", "nu"]).unstack()
    member = by_size.sel(radius=14e-6, nu=2, kernel="hall", method_name="galerkin")
    alone = sbrp.simulate(CLOUDS[3], "hall", until=0.2)
    assert member.t10 == alone.onset(0.1)
    assert member.end_time == alone.time[-1] < swept.time[-1]
    np.testing.assert_array_equal(member.rain_water.dropna("time"), alone.rain_water)
    assert by_size.ran.sel(radius=14e-6, nu=2, kernel="hall", method_name="sb2001") == "sb2001:nu=2"


def test_paired_lists_make_one_dimension():
    swept = sbrp.sweep(CLOUDS[:2], ["hall", "golovin"], QUICK, paired=True, duration=1200)
    assert swept.kernel.values.tolist() == ["hall", "golovin"]
    assert swept.t10[1] == sbrp.simulate(CLOUDS[1], "golovin", QUICK, 1200).onset(0.1)
    with pytest.raises(sbrp.InputError, match="one length"):
        sbrp.sweep(CLOUDS, ["hall", "long"], paired=True)


@pytest.mark.slow
def test_threads_and_processes_give_identical_results():
    one = sbrp.sweep(CLOUDS, "hall", duration=1800, workers=1)
    xr.testing.assert_equal(results(sbrp.sweep(CLOUDS, "hall", duration=1800)), results(one))
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        apart = sbrp.sweep(CLOUDS, "hall", duration=1800, executor=pool)
    xr.testing.assert_equal(results(apart), results(one))


def test_sweeps_can_run_side_by_side():
    def onset(_):
        return sbrp.sweep(CLOUDS[2], "hall", QUICK, duration=900).t10.item()

    with ThreadPoolExecutor(2) as threads:
        assert len(set(threads.map(onset, range(12)))) == 1


def test_a_failed_member_is_reported_and_only_it_is_tried_again(tmp_path):
    for runs_needed in (8, 4):
        executor = Counting()
        with pytest.warns(sbrp.SbrpWarning, match="4 of 8 members failed.*NaN"):
            swept = sbrp.sweep(
                CLOUDS, ["hall", Broken()], QUICK, output=tmp_path / "s.nc", executor=executor
            )
        with swept:
            assert executor.count == runs_needed
            assert swept.failed.sel(kernel="broken").all()
            assert swept.t10.sel(kernel="hall").notnull().all()


def test_members_warnings_are_kept():
    with pytest.warns(sbrp.SbrpWarning, match="1 of 1 members gave warnings"):
        swept = sbrp.sweep(CLOUDS[0], "long", QUICK)
    assert "top of the grid" in swept.message.item()


@pytest.mark.parametrize(("duration", "runs_needed"), [(600, 1), (660, 4)])
def test_an_interrupted_sweep_resumes_only_the_same_runs(tmp_path, duration, runs_needed):
    path = tmp_path / "s.nc"
    with pytest.raises(KeyboardInterrupt):
        sbrp.sweep(CLOUDS, "hall", QUICK, duration=600, output=path, executor=Counting(3))
    executor = Counting()
    with sbrp.sweep(
        CLOUDS, "hall", QUICK, duration=duration, output=path, executor=executor
    ) as got:
        whole = sbrp.sweep(CLOUDS, "hall", QUICK, duration=duration)
        xr.testing.assert_equal(results(got), results(whole))
    assert executor.count == runs_needed
    assert os.listdir(tmp_path) == ["s.nc"]


@pytest.mark.slow
def test_a_killed_sweep_resumes(tmp_path):
    program = (
        "import os, sbrp_core as sbrp\n"
        "clouds = [sbrp.Gamma(1e-3, radius, nu) for radius in (12e-6, 14e-6) for nu in (0, 2)]\n"
        f"sbrp.sweep(clouds, 'hall', {QUICK!r}, duration=600, output='s.nc',\n"
        "           progress=lambda share: share == 0.5 and os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == -9
    executor = Counting()
    with sbrp.sweep(
        CLOUDS, "hall", QUICK, duration=600, output=tmp_path / "s.nc", executor=executor
    ):
        assert executor.count == 2


@pytest.mark.slow
def test_memory_does_not_grow_with_members_written(tmp_path):
    @attrs.frozen
    class Still(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            return sbrp.ProcessRates()

        def prepare(self, start, kernel, threshold):
            return attrs.evolve(super().prepare(start, kernel, threshold), advance=lambda s, _: s)

    held = []
    tracemalloc.start()
    sbrp.sweep(
        [sbrp.Gamma(1e-3, 10e-6, nu) for nu in range(30)],
        "golovin",
        Still(),
        duration=1000,
        every=1,
        output=tmp_path / "s.nc",
        executor=Counting(),
        progress=lambda share: held.append(tracemalloc.get_traced_memory()[0]),
    ).close()
    tracemalloc.stop()
    one_member = 5 * 1000 * 8
    assert held[-1] - held[5] < 4 * one_member


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker():
    import distributed

    clouds = [sbrp.Gamma(1e-3, radius) for radius in np.linspace(10e-6, 14e-6, 24)]
    kernel = sbrp.make_kernel("hall") + sbrp.make_kernel("brownian")
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = [min(client.run(os.getpid).values())]

        def kill_a_worker(share):
            if share > 0.2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        address = cluster.scheduler_address
        swept = sbrp.sweep(
            clouds, kernel, "lfm", duration=1800, executor=address, progress=kill_a_worker
        )
    assert not victims
    xr.testing.assert_equal(
        results(swept), results(sbrp.sweep(clouds, kernel, "lfm", duration=1800))
    )


@pytest.fixture(scope="module")
def client():
    """A cluster whose one worker is a process of its own."""
    import distributed

    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_scheme_registered_by_hand_reaches_the_workers(client, fresh_registry):
    @sbrp.register
    class Draining(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            return sbrp.ProcessRates(autoconversion=1e-3 * state.cloud_water)

    swept = sbrp.sweep(CLOUDS[1], "hall", "draining", duration=300, executor=client)
    assert swept.t10.item() == pytest.approx(-1e3 * np.log(0.9), rel=1e-4)


def test_a_worker_that_computes_otherwise_is_refused(client):
    class OfTheMachine(sbrp.CollisionKernel):
        def evaluate(self, x, y):
            return os.getpid() * 1e-9 * (x + y)

    with pytest.warns(sbrp.SbrpWarning, match="1 of 2.*On the worker.*computes other values"):
        sbrp.sweep(CLOUDS[0], ["hall", OfTheMachine()], QUICK, duration=60, executor=client)


def test_an_add_on_that_a_worker_lacks_is_missing_there(client, tmp_path, monkeypatch):
    source = (
        "import sbrp_core\nclass K(sbrp_core.CollisionKernel):\n evaluate = lambda _, x, y: x+y"
    )
    (tmp_path / "only_here.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(sbrp.SbrpWarning, match="On the worker.*every machine.*only_here"):
        sbrp.sweep(CLOUDS[0], __import__("only_here").K(), QUICK, duration=60, executor=client)


@pytest.mark.parametrize("package", ["sbrp", "sbrp-brownian"])
def test_a_worker_with_another_version_is_refused(client, monkeypatch, package):
    versions = {"sbrp": executors.sbrp_version(), package: "0.0.1"}
    monkeypatch.setattr("sbrp_core._runs.plan.versions_behind", lambda *_: versions)
    with pytest.raises(sbrp.SbrpError, match=f"has {package} .*started with 0.0.1"):
        sbrp.sweep(CLOUDS[0], "brownian", QUICK, duration=60, executor=client)


def test_a_cluster_is_asked_for_its_version_before_any_run(client, monkeypatch):
    monkeypatch.setattr(executors, "sbrp_version", lambda: "0.0.1")
    with pytest.raises(sbrp.SbrpError, match=r"worker tcp://127\.0\.0\.1.*started with 0\.0\.1"):
        sbrp.sweep(CLOUDS[0], "hall", QUICK, executor=client)


def test_a_cluster_without_workers_is_reported_and_waited_for(monkeypatch):
    import distributed

    monkeypatch.setattr(executors, "_PATIENCE", 0.05)
    with (
        distributed.LocalCluster(n_workers=0, processes=False, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        warnings.catch_warnings(action="always", category=sbrp.SbrpWarning),
    ):
        told = []
        warnings.showwarning = lambda message, *_: told.append(str(message)) or cluster.scale(1)
        swept = sbrp.sweep(CLOUDS[0], "hall", QUICK, duration=60, executor=client)
    assert "has no worker" in told[0]
    with pytest.raises(sbrp.InputError, match="client is closed"):
        sbrp.sweep(CLOUDS[0], "hall", QUICK, duration=60, executor=client)
    assert not swept.failed.any()


def test_a_large_sweep_is_read_on_demand_beside_other_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(_lazy, "MOST_BYTES_LOADED", 0)
    path, saved = tmp_path / "s.nc", tmp_path / "run.nc"
    swept = sbrp.sweep(CLOUDS, "hall", QUICK, duration=600, output=path)
    whole = xr.load_dataset(path).transpose(..., "time")
    sbrp.simulate(CLOUDS[0], "hall", QUICK, 60).save(saved)
    with ThreadPoolExecutor(1) as thread:
        loading = [thread.submit(sbrp.load, saved) for _ in range(20)]
        while not loading[-1].done():
            part = {"cloud": [3, 0], "kernel": 0, "time": slice(None, None, -2)}
            xr.testing.assert_equal(swept.rain_water.isel(part), whole.rain_water.isel(part))
    netCDF4.Dataset(path, "a").close()  # which the library refuses while the file is open
    sbrp.sweep(CLOUDS, "golovin", QUICK, duration=600, output=path)
    with pytest.raises(sbrp.InputError, match="rewritten"):
        swept.cloud_water.load()


def test_the_file_is_selected_by_labels_and_seconds(tmp_path):
    kernels = ["hall", 2 * sbrp.make_kernel("golovin")]
    swept = sbrp.sweep(CLOUDS, kernels, QUICK, duration=600, output=tmp_path / "s.nc")
    stored = xr.load_dataset(tmp_path / "s.nc")
    xr.testing.assert_equal(stored.transpose(..., "time"), swept)
    last = sbrp.simulate(CLOUDS[0], "hall", QUICK, 600).rain_water[-1]
    assert stored.rain_water.sel(cloud=0, kernel="hall", method_name=QUICK, time=600) == last


def test_a_file_rewritten_during_a_sweep_fails_the_later_members(fresh_registry, tmp_path):
    file = tmp_path / "frequency"
    file.write_text("1e-3")

    @sbrp.register
    class Reading(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            return sbrp.ProcessRates(autoconversion=float(file.read_text()) * state.cloud_water)

    settings = {"duration": 10, "executor": Counting(), "progress": lambda _: file.write_text("1")}
    with pytest.warns(sbrp.SbrpWarning, match="3 of 4 members failed.*other values"):
        sbrp.sweep(CLOUDS, "hall", "reading", **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"clouds": []}, "at least one cloud"),
        ({"clouds": [1e-3]}, "must be a spectrum"),
        ({"methods": "lmf"}, "Did you mean 'lfm'"),
        ({"output": "missing/s.nc"}, "no folder"),
        ({"output": "s.txt"}, "must end in .nc"),
        ({"executor": 4}, "executor must be"),
        ({"clouds": CLOUDS * 100, "every": 0.01}, "GiB.*Give it an output file"),
    ],
)
def test_bad_sweeps_are_refused_before_any_run(settings, message):
    defaults = {"clouds": CLOUDS, "kernels": "hall", "executor": Counting(interrupt_after=0)}
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.sweep(**defaults | settings)

"""What users wait for: a sweep, a bulk run, a model grid, two commands and a calibration."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

import exported
import numpy as np
import peer
import xarray as xr
from timing import spread, timed

import sbrp_core as sbrp
from sbrp_core._model import scheme as scheme_module
from sbrp_core._plugins.registry import registry
from sbrp_solvers.closure.calibration import calibrate
from sbrp_solvers.spectral._galerkin._reuse import forget

WATERS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5, 1.6, 2.0)
HEADER = ("work", "median (least–greatest)", "times PyPartMC's run", "must reach", "aim for")


def many_clouds():
    """The 819 of Seifert and Rasp (2020)."""
    grid = itertools.product(WATERS, range(9, 16), np.arange(0, 4.5, 0.5))
    return [sbrp.Gamma(water * 1e-3, radius * 1e-6, nu) for water, radius, nu in grid]


def sweeps(peer_seconds):
    """Each cloud to 90 % rain."""
    clouds = many_clouds()
    sbrp.sweep(clouds[0], "hall", duration=1)  # imports are not set-up
    swept = {}

    def sweep(members, workers):
        forget()
        wall, cpu = time.perf_counter(), time.process_time()
        found = sbrp.sweep(members, "hall", until=0.9, duration="10 day", every=60, workers=workers)
        swept[workers] = found.drop_vars("cpu_seconds")
        return time.perf_counter() - wall, time.process_time() - cpu

    rounds = [[sweep(clouds[::10], 1), sweep(clouds, 1), sweep(clouds, 2)] for _ in range(3)]
    (_, few), (one, cpu), (two, busy) = np.transpose(rounds, (1, 2, 0))
    xr.testing.assert_equal(swept[1], swept[2])
    assert (swept[1].rain_water.max("time") >= 0.9 * swept[1].water * (1 - 1e-9)).all()
    yield HEADER
    yield "819 clouds, s", spread(cpu), f"{median(cpu) / peer_seconds:.2f}", 1.8, 1
    yield "a tenth of them, s", spread(few), f"{median(few) / peer_seconds:.2f}", "", ""
    yield "speed-up on two threads", spread(one / two), "", 1.8, 1.95
    yield "cores that those keep busy", spread(busy / two), "", "", ""


def bulk_hours(peer_seconds):
    """Each scheme with the options that it recovers. A first run includes tracing it."""
    spectral = sbrp.simulate(peer.CLOUD, "hall")
    yield "scheme", "first run, ms", "later runs, ms", "times PyPartMC's run (bar 0.02, aim 0.003)"
    for name in registry.entries("scheme"):
        scheme = sbrp.make_scheme(name, run=spectral)
        first, later = [], []
        for _ in range(3 if name == "sbrp-sde" else 7):
            scheme_module._programs.clear()
            for times in (first, later):
                times.append(timed(sbrp.simulate, peer.CLOUD, "hall", scheme))
        ratios = (f"{median(times) / peer_seconds:.4f}" for times in (first, later))
        yield name, spread(first, 1e3), spread(later, 1e3), " and ".join(ratios)


def step_against_c(_peer_seconds):
    cells = 10**6
    in_c = exported.nanoseconds("c", cells, rounds=3)[2]
    state, hall = sbrp.BulkState(*exported.cloudy_cells(cells)), sbrp.make_kernel("hall")
    scheme = sbrp.make_scheme("calibrated", nu=1)
    ours = [timed(scheme.step, state, hall, 10) / cells * 1e9 for _ in range(3)]
    yield "step of a million cells", "ns a cell", "exported C", "ratio (bar 1.2, aim 1)"
    yield "calibrated", spread(ours), spread(in_c), f"{median(ours) / median(in_c):.2f}"


def commands(peer_seconds):
    """As processes, with their bytecode compiled, as installing a package leaves it."""
    yield HEADER
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def cpu_seconds(argument):
            command, before = [sys.executable, "-m", "sbrp_core", argument], os.times()
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            return sum(os.times()[2:4]) - sum(before[2:4])

        for argument, count, *targets in (("compare", 5, 1, 0.6), ("--help", 9, 0.12, 0.08)):
            _, *times = (cpu_seconds(argument) for _ in range(1 + count))
            ratio = f"{median(times) / peer_seconds:.2f}"
            yield f"sbrp {argument}, s", spread(times), ratio, *targets


def calibrating(peer_seconds):
    times = [timed(lambda: (forget(), calibrate("hall"))) for _ in range(3)]
    yield HEADER
    yield "calibrating for hall, s", spread(times), f"{median(times) / peer_seconds:.2f}", 4, 2

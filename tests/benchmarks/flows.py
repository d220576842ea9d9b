"""The two-dimensional flows: their speed beside PySDM's, their convergence, and other models."""

import itertools
import json
import re
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import everyday
import numpy as np
from super_droplets import PEER_PYTHON
from timing import spread, timed

import sbrp_core as sbrp
from sbrp_core.air import BeardFallSpeed
from sbrp_solvers.spectral._galerkin._reuse import forget

KID_FORM = "mass_flux=1,surface_pressure=1000hPa,moist=false,spin_up=0,calm=600,relaxation=300"
SPEED = BeardFallSpeed()
GEOMETRIC = sbrp.kernel_from(
    lambda r, s: np.pi * (r + s) ** 2 * np.abs(SPEED(r) - SPEED(s)), of="radius"
)


def run(flow, method="lfm", kernel="hall", duration=None):
    return sbrp.simulate(sbrp.make_environment(flow), kernel, method, duration)


def _in_a_new_process(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _cost(options, duration):
    """CPU seconds, and the process's peak memory in MB."""
    flow = sbrp.make_environment(f"stratocumulus:threads=1,{options}")
    seconds = sbrp.simulate(flow, "hall", "lfm", duration, duration / 90).cpu_seconds
    # getrusage would count the peak of the parent process too.
    (peak,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return seconds, int(peak) / 1024


def _cpu_and_wall(work, *arguments, **keywords):
    forget()
    began = time.perf_counter()
    return timed(work, *arguments, **keywords), time.perf_counter() - began


def headline(peer_seconds):
    """All but the ratio to PySDM, in under three minutes. The ratios of threads need idle cores."""
    clouds = everyday.many_clouds()
    columns = [sbrp.make_column("kid", droplets=number) for number in np.linspace(5e7, 3e8, 8)]
    to_rain = {"until": 0.9, "duration": 864000, "every": 60}
    run("stratocumulus", "sb2006", duration=10), sbrp.sweep(clouds[0], "hall")  # imports

    def one_round():
        for flow, method in ("threads=1", "lfm"), ("threads=2", "lfm"), ("threads=1", "sb2006"):
            yield _cpu_and_wall(run, f"stratocumulus:{flow}", method)
        yield _cpu_and_wall(run, "kid")
        for members, settings in (clouds, to_rain), (columns, {}):
            for workers in 1, 2:
                yield _cpu_and_wall(sbrp.sweep, members, "hall", workers=workers, **settings)

    cpu, wall = np.transpose([list(one_round()) for _ in range(3)])
    bins, _, scheme, column, boxes = cpu[:5]
    # The run is short, but has the outputs of a whole one.
    memory = _in_a_new_process(_cost, "layer=20,spin_up=225", 450)[1]
    yield "work", "median (least–greatest)", "must reach", "aim for"
    yield "stratocumulus with bins, s", spread(bins), "", ""
    yield "on two threads, over one", spread(wall[0] / wall[1]), 1.7, 1.9
    yield "sb2006, over the bins' time", spread(scheme / bins), 0.05, 0.02
    yield "peak memory at 75 × 75, MB", f"{memory:.0f}", 500, 200
    yield "kid with bins, in PyPartMC's hours", spread(column, 1 / peer_seconds), 0.3, 0.1
    yield "819 clouds, in the same unit", spread(boxes, 1 / peer_seconds), 1.8, 1
    yield "those on two threads, over one", spread(wall[4] / wall[5]), 1.8, 1.95
    yield "8 columns on two threads, over one", spread(wall[6] / wall[7]), 1.8, 1.95


def against_pysdm(_):
    """PySDM's kernel has an efficiency of 1, and its aerosol activates about 83 droplets a cm³."""
    command = [PEER_PYTHON, Path(__file__).with_name("pysdm_flow.py")]
    printed = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    peer = json.loads(printed.splitlines()[-1])
    seconds = median(timed(run, "stratocumulus:threads=1") for _ in range(3))
    yield "what", "PySDM", "bins"
    yield (
        "CPU s (10 times less is the bar, 30 the aim)",
        f"{peer['cpu_seconds']:.0f}",
        f"{seconds:.2f}",
    )
    ours = run("stratocumulus:droplets=83/cm3", kernel=GEOMETRIC)
    for when, name in itertools.product(("3600", "4800", "5400"), ("cloud_path", "rain_path")):
        own = getattr(ours, name)[ours.time == int(when)].item()
        yield f"{name} at {when} s", f"{peer['states'][when][name]:.3f}", f"{own:.3f}"


def results(_):
    yield "flow", "solver", "onset, s", "peak, mm/h", "fallen, mm", "cloud path", "rain path", "s"
    drizzle = "stratocumulus:droplets=50/cm3"
    changes = "advection=wrf3", "advection=wrf5", "dt=2.5", "layer=30", "layer=20"
    cases = [(drizzle, "lfm", None), (drizzle, "lfm:bins_per_doubling=8", None)]
    cases += [(f"{drizzle},{change}", "lfm", None) for change in changes]
    kid = f"stratocumulus:layer=50,{KID_FORM},droplets=150/cm3"
    cases.append((kid, "lfm", 10800))
    cases += [(f"{kid},regeneration=none", f"lfm:bins_per_doubling={n}", 10800) for n in (4, 1)]
    cases += [(f"cumulus:layer={layer}", "lfm", None) for layer in (200, 100, 50)]
    for flow, solver, duration in cases:
        found = run(flow, solver, duration=duration)
        values = found.onset(), 3600 * found.peak_rain, found.total_rain, found.cloud_path.mean()
        values += found.mean_rain_path, found.cpu_seconds
        yield flow.replace(KID_FORM, "as KiD"), solver, *(f"{value:.4g}" for value in values)


def scaling(_):
    """Half of each run is its spin-up."""
    yield "width, m", "duration, s", "s", "peak memory, MB"
    for width, duration in (1500, 1800), (15000, 1800), (1500, 18000):
        options = f"width={width},spin_up={duration / 2}"
        seconds, memory = _in_a_new_process(_cost, options, duration)
        yield str(width), str(duration), f"{seconds:.3g}", f"{memory:.0f}"

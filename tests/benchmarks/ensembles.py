"""Sweeps, and bulk schemes over a model grid."""

import itertools
import time
import tracemalloc

import numpy as np
import xarray as xr

import sbrp_core as sbrp
from sbrp_solvers.spectral._galerkin._reuse import forget

WATERS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5, 1.6, 2.0)


def timed(work, *arguments, **keywords):
    began = time.perf_counter()
    result = work(*arguments, **keywords)
    return time.perf_counter() - began, result


def sweeps(peer_seconds):
    """The 819 clouds of Seifert and Rasp (2020), each to 90 % rain."""
    grid = itertools.product(WATERS, range(9, 16), np.arange(0, 4.5, 0.5))
    clouds = [sbrp.Gamma(water * 1e-3, radius * 1e-6, nu) for water, radius, nu in grid]
    sbrp.sweep(clouds[0], "hall", duration=1)  # imports are not set-up
    yield "work", "wall time", "peer hours", "cores busy", "reached 90 %", "note"
    settings = {"until": 0.9, "duration": "10 day", "every": 60}
    cases = {
        "82 clouds, 1 thread": (clouds[::10], 1),
        "819 clouds, 1 thread": (clouds, 1),
        "819 clouds, 2 threads": (clouds, 2),
    }
    best, busy, swept = dict.fromkeys(cases, np.inf), {}, {}
    for _, (label, (members, workers)) in itertools.product(range(3), cases.items()):
        forget()
        began = time.process_time()
        seconds, swept[label] = timed(sbrp.sweep, members, "hall", workers=workers, **settings)
        if seconds < best[label]:
            best[label], busy[label] = seconds, f"{(time.process_time() - began) / seconds:.2f}"
    _, alone, together = (dataset.drop_vars("cpu_seconds") for dataset in swept.values())
    xr.testing.assert_equal(alone, together)
    _, one, two = best.values()
    notes = ("", "", f"{one / two:.2f} times one thread; identical")
    for (label, seconds), dataset, note in zip(best.items(), swept.values(), notes, strict=True):
        reached = int((dataset.rain_water.max("time") >= 0.9 * dataset.water).sum())
        yield label, f"{seconds:.1f} s", f"{seconds / peer_seconds:.2f}", busy[label], reached, note


def plain_rates(cloud_number, cloud_water, rain_number, rain_water, a=1.4e-5, b=3.7e-4, s=0.5):
    """The closure with Long's kernel as one would write it down, without guards."""
    cloud, rain = cloud_water / cloud_number, rain_water / rain_number
    switch = sbrp.drop_mass(50e-6)

    def long(x, y):
        return np.where(np.maximum(x, y) <= switch, 9.44e9 * (x * x + y * y), 5.78 * (x + y))

    k_cc, k_cr, k_rr = long(cloud, cloud), long(cloud, rain), long(rain, rain)
    transfer = b * k_cc * cloud_water * cloud_number + k_cr * cloud_water * rain_number
    return (
        -0.5 * (1 + a) * k_cc * cloud_number**2 - k_cr * cloud_number * rain_number,
        -transfer,
        0.5 * a * k_cc * cloud_number**2 - s * k_rr * rain_number**2,
        transfer,
    )


def plain_step(moments, dt):
    """The classical Runge–Kutta step on whole arrays: neither positive nor guarded."""
    stages = [plain_rates(*moments)]
    for share in (0.5, 0.5, 1):
        stages.append(
            plain_rates(*(m + share * dt * r for m, r in zip(moments, stages[-1], strict=True)))
        )
    return [
        m + dt / 6 * (a + 2 * (b + c) + d) for m, a, b, c, d in zip(moments, *stages, strict=True)
    ]


def model_grid(_peer_seconds):
    yield "work", "cells", "million cells a second", "memory beyond the result, in states"
    long, hall = sbrp.make_kernel("long"), sbrp.make_kernel("hall")
    closure, sb2001, calibrated = map(sbrp.make_scheme, ("sbrp", "sb2001", "calibrated"))
    for cells in (10**6, 10**7):
        random = np.random.default_rng(0)
        moments = [typical * random.uniform(0.5, 1.5, cells) for typical in (1e8, 1e-3, 1e4, 1e-4)]
        state = sbrp.BulkState(*moments)
        for label, work, arguments in (
            ("sbrp, long: step", closure.step, (state, long, 1.0)),
            ("plain NumPy: the same step", plain_step, (moments, 1.0)),
            ("sbrp, long: rates", closure.rates, (state, long)),
            ("plain NumPy: the same rates", plain_rates, moments),
            ("sb2001: step", sb2001.step, (state, long, 1.0)),
            ("calibrated, hall: step", calibrated.step, (state, hall, 1.0)),
        ):
            seconds, _ = timed(work, *arguments)
            extra = ""
            if "step" in label and cells > 10**6:
                tracemalloc.start()
                work(*arguments)
                extra = f"{tracemalloc.get_traced_memory()[1] / (4 * 8 * cells) - 1:.2f}"
                tracemalloc.stop()
            yield label, f"{cells:.0e}", f"{cells / seconds / 1e6:.2f}", extra
    np.testing.assert_allclose(
        closure.step(state, long, 1.0).rain_water, plain_step(moments, 1.0)[3], rtol=1e-5
    )

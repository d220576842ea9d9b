"""The solvers beside the peer: the headline ratios, error against cost, and scaling."""

import itertools
import os
import time
from pathlib import Path
from statistics import median
from unittest import mock

import numpy as np
import peer
from timing import spread

import sbrp_core as sbrp
from sbrp_core._records.onset import crossing_time
from sbrp_core.numerics import Grid
from sbrp_core.plots import COLOURS, new_figure, save_figure
from sbrp_solvers.spectral._galerkin._reuse import forget

CLOUD = peer.CLOUD
NARROW = sbrp.Gamma(water=1e-3, radius=10e-6, nu=3)
CONVERGED_T10 = {CLOUD: 1812.2, NARROW: 3661.7}
RADII = np.geomspace(0.6e-6, 5e-3, 4000)
GOLOVIN = sbrp.make_kernel("golovin")
VECTORS = ("avx512", "avx2", "portable")
FIGURE = Path(__file__).parents[2] / "docs" / "images" / "error-against-cost.png"


def middle(timed):
    return sorted(timed, key=lambda pair: pair[0])[len(timed) // 2]


def median_run(cloud, kernel, solver, *, reuse=False, duration=3600, budget=0.4):
    """The median of as many runs as fit the budget in seconds. CPU time is taken outside."""
    sbrp.simulate(cloud, kernel, solver, 1)  # imports are not set-up
    timed = []
    while sum(seconds for seconds, _ in timed) < budget and len(timed) < 200:
        if not reuse:
            forget()
        began = time.process_time()
        run = sbrp.simulate(cloud, kernel, solver, duration, every=60)
        timed.append((time.process_time() - began, run))
    return middle(timed)


def l1(radii, density):
    miss = density - GOLOVIN.exact_mass_density(CLOUD, 3600, radii)
    return np.trapezoid(np.abs(miss), np.log(radii)) / CLOUD.water


def error(kernel, run):
    if kernel == "golovin":
        return l1(RADII, run.mass_density(RADII)[-1])
    return run.onset(0.1) - CONVERGED_T10[run.cloud]


def peer_point(kernel, bins_per_doubling, dt):
    timed = peer.solve(kernel, bins_per_doubling, dt)
    if kernel == "golovin":  # at its own nodes, which flatters it
        return timed.cpu_seconds, l1(timed.radii, timed.mass_density[-1])
    run = peer.solve(kernel, bins_per_doubling, dt, every=60.0)  # untimed: it writes 61 files
    states = np.pad(run.mass_density, ((0, 0), (0, 1)))
    spectra = Grid(0.589e-6, bins_per_doubling, run.radii.size).spectra(states)
    cloud, rain = spectra.moments_between([0, 40e-6, np.inf], 1).T
    t10 = crossing_time(run.time, rain / (cloud + rain), 0.1)
    return timed.cpu_seconds, t10 - CONVERGED_T10[CLOUD]


def headline(peer_seconds):
    golovin_seconds = median(peer.solve("golovin").cpu_seconds for _ in range(3))
    yield "work", "CPU ms", "times the peer's speed", "error"
    cases = (
        ("lfm, Hall, 160 bins, 1 s", CLOUD, "hall", "lfm:bins=160", {}),
        ("galerkin, Golovin", CLOUD, "golovin", "galerkin", {}),
        ("galerkin, Hall", CLOUD, "hall", "galerkin", {}),
        ("the same, set-up reused", CLOUD, "hall", "galerkin", {"reuse": True}),
        ("the same, ν = 3, 65 min", NARROW, "hall", "galerkin", {"reuse": True, "duration": 3900}),
        ("bott, Hall, 160 bins, 1 s", CLOUD, "hall", "bott:bins=160,smoothing=true", {}),
        ("wang, Hall, 160 bins", CLOUD, "hall", "wang:bins=160", {}),
    )
    # In rounds, so that a slow spell of the machine does not fall on one case alone.
    rounds = [[median_run(*case, **settings) for _, *case, settings in cases] for _ in range(3)]
    for (label, _, kernel, *_), runs in zip(cases, zip(*rounds, strict=True), strict=True):
        seconds, run = middle(runs)
        miss = error(kernel, run)
        theirs, shown = (
            (golovin_seconds, f"L1 {miss:.1e}")
            if kernel == "golovin"
            else (peer_seconds, f"t10 {miss:+.1f} s")
        )
        yield label, spread([it for it, _ in runs], 1e3), f"{theirs / seconds:.3g}", shown


def error_against_cost(_peer_seconds):
    grids = ((2, 2), (4, 1), (8, 0.5), (16, 0.25))
    series = {
        "galerkin": [f"galerkin:tolerance={it}" for it in (3e-2, 1e-2, 1e-3, 1e-4, 1e-5)],
        "lfm": [f"lfm:bins_per_doubling={bins},dt={dt}" for bins, dt in grids],
        "bott": [f"bott:bins_per_doubling={bins},dt={dt}" for bins, dt in grids[:3]],
        "wang": [f"wang:bins_per_doubling={bins}" for bins in (1, 2, 4, 8)],
    }
    titles = {
        "golovin": "(a) Golovin kernel: L1 error of the spectrum",
        "hall": "(b) Hall kernel: error in t10 (s)",
    }
    yield "kernel", "solver", "CPU s", "error"
    with new_figure(8, 3.6) as figure:
        for axes, (kernel, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
            for (name, solvers), colour in zip(series.items(), COLOURS, strict=False):
                points = []
                for solver in solvers:
                    seconds, run = median_run(CLOUD, kernel, solver, budget=0.5)
                    points.append((seconds, abs(error(kernel, run))))
                    yield kernel, solver, f"{seconds:.3g}", f"{error(kernel, run):.3g}"
                axes.loglog(*zip(*points, strict=True), "o-", color=colour, label=name, ms=4)
            for dt, dashes in ((1.0, "s-"), (10.0, "^--")):
                points = [peer_point(kernel, bins, dt) for bins in (2, 4, 8)]
                for bins, (seconds, miss) in zip((2, 4, 8), points, strict=True):
                    yield (
                        kernel,
                        f"PyPartMC, {bins} bins, {dt:g} s",
                        f"{seconds:.3g}",
                        f"{miss:.3g}",
                    )
                label = f"PyPartMC, {dt:g} s"
                axes.loglog(*np.abs(points).T, dashes, color="black", label=label, ms=4)
            axes.set(xlabel="CPU time for one hour, set-up included (s)", title=title)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    save_figure(figure, FIGURE)


def scaling(_peer_seconds):
    yield "work", "usual", "ten times", "ratio"
    thin = sbrp.Gamma(water=1e-4, radius=10e-6)
    for label, usual, larger in (
        (
            "lfm, bins",
            (CLOUD, "lfm:bins=160", 3600),
            (CLOUD, "lfm:bins=1600,bins_per_doubling=40", 3600),
        ),
        ("lfm, duration", (CLOUD, "lfm", 3600), (CLOUD, "lfm", 36000)),
        ("galerkin, duration", (CLOUD, "galerkin", 3600), (CLOUD, "galerkin", 36000)),
        (
            "galerkin, duration, a tenth of the water",
            (CLOUD, "galerkin", 3600),
            (thin, "galerkin", 36000),
        ),
        (
            "galerkin, tightest tolerance",
            (CLOUD, "galerkin", 3600),
            (CLOUD, "galerkin:tolerance=1e-6", 3600),
        ),
    ):
        small, large = (
            median_run(cloud, "hall", solver, duration=duration)[0]
            for cloud, solver, duration in (usual, larger)
        )
        yield label, f"{small:.3g} s", f"{large:.3g} s", f"{large / small:.1f}"


def hot_loops(_peer_seconds):
    """The compiled loops alone on the Hall hour, with the work that they do."""
    yield "loop", "vectors", "CPU ms", "work", "multiply-adds a ns", "table bytes a ns"
    hall = sbrp.make_kernel("hall")
    for name, vectors in itertools.product(("lfm:bins=160", "galerkin"), VECTORS):
        timed = []
        for _ in range(9):
            with mock.patch.dict(os.environ, SBRP_VECTORS=vectors):
                evolution = sbrp.make_solver(name).prepare(CLOUD, hall, 40e-6)
            began = time.process_time()
            evolution.advance(evolution.start.copy(), 3600.0)
            timed.append(time.process_time() - began)
        if name == "galerkin":
            loop = evolution.advance.loop
            work = f"{loop.right_sides} right sides"
            products, size = 64 * loop.blocks_read, 512 * loop.blocks_read
        else:  # a far pair takes four multiply-adds and two kernel values
            run = sbrp.simulate(CLOUD, hall, name, 3600, 1)
            tops = (run.spectra.water[:-1] > 1e-60 * CLOUD.water).sum(axis=1)
            pairs = (tops * (tops + 1) // 2).sum()
            work, products, size = f"{pairs:.3g} pairs", 4 * pairs, 16 * pairs
        nanoseconds = median(timed) * 1e9
        rates = (f"{amount / nanoseconds:.1f}" for amount in (products, size))
        yield name, vectors, spread(timed, 1e3), work, *rates

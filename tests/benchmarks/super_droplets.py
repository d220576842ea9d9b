"""The add-on sdm: its speed and error beside PySDM's, and the onset of rain in its ensembles."""

import contextlib
import json
import subprocess
import time
from pathlib import Path
from statistics import median

import numpy as np

import sbrp_core as sbrp

PEER_PYTHON = Path(__file__).parents[2] / "build" / "pysdm" / "bin" / "python"
CLOUD = sbrp.Gamma(water=1e-3, radius=10e-6)
HEAVY = sbrp.Gamma(number=1e8, radius=15e-6)
EDGES = 10e-6 * 2 ** (np.arange(-12, 37) / 3)  # the mass doubles in each bin
GOLOVIN = sbrp.make_kernel("golovin")


@contextlib.contextmanager
def pysdm(python=PEER_PYTHON):
    """A function that gives the CPU seconds and the error of a run of PySDM, already compiled."""
    command = [python, Path(__file__).with_name("pysdm_peer.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:

        def run(particles, seed):
            print(particles, seed, file=child.stdin, flush=True)
            found = json.loads(child.stdout.readline())
            water, _ = np.histogram(found["mass"], sbrp.drop_mass(EDGES), weights=found["water"])
            return found["seconds"], l1(water)

        run(64, 1)
        yield run


def l1(water):
    """The summed error of the water in the bins after Golovin's hour, over all water."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    radii = EDGES[:-1, None] * 2 ** ((nodes + 1) / 6)
    exact = GOLOVIN.exact_mass_density(CLOUD, 3600, radii.ravel()).reshape(radii.shape)
    missing = abs(CLOUD.water - water.sum())
    return (np.abs(water - exact @ weights * np.log(2) / 6).sum() + missing) / CLOUD.water


def own(particles, seed, kernel=GOLOVIN, **options):
    """The same for sdm, with its set-up and an output each minute."""
    solver = sbrp.make_solver("sdm", particles=particles, seed=seed, **options)
    began = time.process_time()
    run = sbrp.simulate(CLOUD, kernel, solver, 3600, 60)
    return time.process_time() - began, l1(run.spectra[-1].moments_between(EDGES, 1))


def speed_row(peer, particles):
    plain = sbrp.kernel_from(lambda x, y: 1.5 * (x + y), of="mass")
    own(64, 1)  # imports are not set-up
    timed = [
        (peer(particles, seed)[0], own(particles, seed)[0], own(particles, seed, plain)[0])
        for seed in (1, 2, 3)
    ]
    theirs, *ours = (
        median(column) * 1e9 / (3600 * particles) for column in zip(*timed, strict=True)
    )
    return [str(particles), *(f"{it:.1f}" for it in (theirs, *ours)), f"{theirs / ours[0]:.1f}"]


def speed(_):
    yield ["particles", "PySDM, ns", "sdm, ns", "with a NumPy kernel", "times PySDM's speed"]
    with pysdm() as peer:
        for particles in (2**14, 2**17):
            yield speed_row(peer, particles)


def with_error(values, style):
    return f"{np.mean(values):{style}} ± {np.std(values, ddof=1) / len(values) ** 0.5:{style}}"


def error_row(peer, particles, runs):
    methods = (own, lambda *case: own(*case, splitting=False), peer)
    errors = ([run(particles, seed + 1)[1] for seed in range(runs)] for run in methods)
    return [str(particles), str(runs), *(with_error(it, ".4f") for it in errors)]


def errors(_):
    yield ["particles", "runs", "sdm", "without splitting", "PySDM"]
    with pysdm() as peer:
        for particles, runs in ((2**11, 16), (2**14, 12), (2**17, 4)):
            yield error_row(peer, particles, runs)


def real_drops(drops, members, exact_water):
    options = f"volume={drops / HEAVY.number:g},particles={drops},members={members}"
    return HEAVY, f"{options},exact_water={exact_water}", 1


# A cloud, the options and how many seeds.
ENSEMBLES = (
    (CLOUD, "members=16", 1),
    (CLOUD, "members=16", 8),
    (CLOUD, "members=16,dt=0.25", 2),
    (HEAVY, "members=16", 1),
    (HEAVY, "members=16,dt=0.1", 4),
    *(
        real_drops(drops, members, exact_water)
        for drops, members in ((10**3, 2000), (10**4, 1000))
        for exact_water in (False, True)
    ),
    real_drops(10**5, 150, exact_water=False),
)


def onset_row(cloud, options, seeds):
    found = []
    for seed in range(seeds):
        run = sbrp.simulate(cloud, "hall", f"sdm:{options},seed={seed}", 7200, 10, until=0.11)
        found.append(run.member_onsets(0.1))
    onsets = np.concatenate(found)
    spread, factor = onsets.std(ddof=1), ""
    if run.spread == "physical":
        factor = f"{spread / onsets.mean() * (cloud.number * run.method.volume) ** 0.5:.2f}"
    smooth = sbrp.simulate(cloud, "hall", "galerkin:tolerance=1e-5", every=10, until=0.11).onset()
    return [
        str(cloud),
        options,
        str(onsets.size),
        with_error(onsets, ".1f"),
        f"{smooth:.1f}",
        f"{spread:.1f}",
        factor,
    ]


def onsets(_):
    yield ["cloud", "options", "runs", "mean t10, s", "galerkin", "σ, s", "√N σ/mean"]
    for case in ENSEMBLES:
        yield onset_row(*case)

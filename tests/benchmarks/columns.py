"""The `kid` column: its results, their convergence, and what a run costs."""

import resource
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import attrs
from timing import spread, timed

import sbrp_core as sbrp

KID = sbrp.make_column("kid")


def results(_):
    yield "m/s", "per cm³", "onset, s", "peak, mm/h", "total, mm", "most rain, kg/m²", "refined"
    for updraught, droplets in (2, 50), (2, 150), (2, 300), (3, 50), (3, 150), (3, 300):
        column = attrs.evolve(KID, updraught=updraught, droplets=droplets * 1e6)
        run, change = sbrp.simulate(column, "hall"), ""
        if updraught == 2 and droplets < 300:
            finer = attrs.evolve(column, layer=column.layer / 2)  # which halves the step too
            fine = sbrp.simulate(finer, "hall", "lfm:bins_per_doubling=8,dt=0.5")
            change = f"{fine.onset() / run.onset() - 1:+.2%}, "
            change += f"{fine.total_rain / run.total_rain - 1:+.2%}"
        values = run.onset(), 3600 * run.peak_rain, run.total_rain, run.rain_path.max()
        yield str(updraught), str(droplets), *(f"{it:.4g}" for it in values), change


def speed(peer_seconds):
    yield "method", "s", "times PyPartMC's"
    for method in (
        "lfm",
        "multimoment",
        "calibrated",
        "sb2006",
        "kk2000:self_collection=true",
        "sbrp",
    ):
        times = [timed(sbrp.simulate, KID, "hall", method) for _ in range(5)]
        yield method, spread(times), f"{median(times) / peer_seconds:.3f}"


def _cost(method, depth, duration):
    sbrp.simulate(sbrp.make_column("deck"), "hall", method, 30)  # for the imports
    column = sbrp.make_column("deck", depth=depth, base=depth)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = timed(sbrp.simulate, column, "hall", method, duration, 30)
    added = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
    return method, str(depth), str(duration), f"{seconds:.3g}", f"{added / 1024:.0f}"


def scaling(_):
    """Single runs of `deck`, each in a process of its own."""
    yield "method", "depth, m", "duration, s", "s", "added peak memory, MB"
    for method in "lfm", "multimoment":
        for size in (400, 3600), (4000, 3600), (400, 36000):
            with ProcessPoolExecutor(1) as pool:
                yield pool.submit(_cost, method, *size).result()

"""The `kid` column: its results, their convergence, and what a run costs."""

import tracemalloc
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
    for method in "lfm", "multimoment", "calibrated", "sb2006", "kk2000", "sbrp":
        times = [timed(sbrp.simulate, KID, "hall", method) for _ in range(5)]
        yield method, spread(times), f"{median(times) / peer_seconds:.3f}"


def scaling(_):
    """The step is the same in all, though thinner layers need more steps of falling in it."""
    yield "method", "work", "s", "peak memory, MB"
    usual = attrs.evolve(KID, dt=7.5)
    deck = sbrp.make_column("deck")
    cases = {
        "kid": (usual, 3600),
        "ten times the layers": (attrs.evolve(usual, layer=4), 3600),
        "deck": (deck, 3600),
        "ten times as deep": (attrs.evolve(deck, depth=4000, base=4000), 3600),
        "ten times the duration": (deck, 36000),
    }
    for method in "lfm", "multimoment":
        for name, (column, duration) in cases.items():
            times = [timed(sbrp.simulate, column, "hall", method, duration, 30) for _ in range(3)]
            tracemalloc.start()
            sbrp.simulate(column, "hall", method, duration, 30)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield method, name, spread(times), f"{peak / 1e6:.0f}"

"""When a sampled curve first reaches a level."""

import math

import numpy as np

from sbrp_core._base.quantities import Array


def crossing_time(time: Array, curve: Array, level: float) -> float:
    """The first time at which `curve` reaches `level`; NaN if it never does.

    Rain grows about exponentially, so a straight line between outputs a minute apart would be
    seconds early. A cubic with limited slopes (Hyman's filter) is not, and cannot overshoot.
    """
    reached = curve >= level
    after = int(reached.argmax())
    if not reached[after]:
        return float("nan")
    if after == 0:
        return float(time[0])
    first = max(min(after - 2, time.size - 4), 0)
    before, span = float(time[after - 1]), float(time[after] - time[after - 1])
    base, rise = float(curve[after - 1]), float(curve[after] - curve[after - 1])
    # In these units the interval runs from (0, 0) to (1, 1). Floats beat arrays this small.
    points = [
        ((moment - before) / span, (value - base) / rise)
        for moment, value in zip(
            time[first : first + 4].tolist(), curve[first : first + 4].tolist(), strict=True
        )
    ]
    start, end = (min(max(_slope(points, at), 0), 3) for at in (0.0, 1.0))
    low, high = 0.0, 1.0
    for _ in range(30):
        s = (low + high) / 2
        hermite = s * (start + s * (3 - 2 * start - end + s * (start + end - 2)))
        low, high = (s, high) if hermite < (level - base) / rise else (low, s)
    return before + span * high


def _slope(points: list[tuple[float, float]], at: float) -> float:
    """The slope of the polynomial through the points, at the one whose position is `at`."""
    others = [(x, y) for x, y in points if x != at]
    own = dict(points)[at]
    return sum(
        (y - own) / (x - at) * math.prod((at - z) / (x - z) for z, _ in others if z != x)
        for x, y in others
    )


def onset_spread(onsets: Array) -> Array:
    """The 5th, 50th and 95th percentile. A member that never gets there is later than any."""
    never = np.where(np.isnan(onsets), np.inf, onsets)
    return np.asarray(np.percentile(never, [5, 50, 95], method="nearest"))

"""When a sampled curve first reaches a level."""

import numpy as np

from sbrp_core._model.drops import Array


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
    span, rise = time[after] - time[after - 1], curve[after] - curve[after - 1]
    first = max(min(after - 2, time.size - 4), 0)
    near = slice(first, first + 4)
    position = (time[near] - time[after - 1]) / span
    cubic = np.linalg.solve(np.vander(position), curve[near] / rise)
    start, end = np.clip(np.polyval(np.polyder(cubic), [0, 1]), 0, 3)
    s = np.linspace(0, 1, 257)
    hermite = s * (start + s * (3 - 2 * start - end + s * (start + end - 2)))
    return float(time[after - 1] + span * np.interp((level - curve[after - 1]) / rise, hermite, s))


def onset_spread(onsets: Array) -> Array:
    """The 5th, 50th and 95th percentile. A member that never gets there is later than any."""
    never = np.where(np.isnan(onsets), np.inf, onsets)
    return np.asarray(np.percentile(never, [5, 50, 95], method="nearest"))

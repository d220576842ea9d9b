"""How well a scheme follows clouds that it was not fitted to."""

from typing import Any, final

import attrs

MEASURES = {
    "t10": "t10",
    "t50": "t50",
    "cloud_number": "Nc",
    "cloud_water": "qc",
    "rain_number": "Nr",
    "rain_water": "qr",
}
"""Each measure's key and its heading."""

HOPELESS = 10.0
"""Relative errors are cut off here, so that a scheme that never rains has one too."""

_LIMITS = {
    "median": {"t10": 0.02, "t50": 0.02, "cloud_number": 0.03, "rain_number": 0.1},
    "worst": {"t10": 0.06, "t50": 0.06},
}


@final
@attrs.frozen
class Skill:
    """A scheme's relative errors, in size, over the unseen clouds.

    The keys are ``t10``, ``t50`` and the four moments' names. Rain water is judged at the true t10
    and the other moments at the true t50, where cloud and rain water would say the same.
    """

    median: dict[str, float]
    worst: dict[str, float]
    options: dict[str, Any]
    """The scheme's options that were fitted, for `make_scheme`."""

    @property
    def shortfalls(self) -> list[str]:
        """Each way in which this is a poor fit."""
        return [
            f"the {statistic} {MEASURES[key]} error is {percent(error)}, above {limit:.0%}"
            for statistic, limits in _LIMITS.items()
            for key, limit in limits.items()
            if (error := getattr(self, statistic)[key]) > limit
        ]


def percent(error: float) -> str:
    """A relative error, with as many digits as mean something."""
    digits = 2 if error < 0.01 else 1 if error < 0.1 else 0
    return ">999%" if error >= HOPELESS else f"{error:.{digits}%}"

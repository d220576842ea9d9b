"""A quantity through time, and its statistics."""

import math
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp

_ROUND_OFF = 1e-10  # a series that varies by less than this fraction of its mean is constant


@final
@attrs.frozen(eq=False, repr=False)
class Series:
    """A quantity at each output of a run. Its statistics skip the times at which it is NaN."""

    time: sbrp.Array
    values: sbrp.Array

    @property
    def mean(self) -> float:
        """μ, the time mean by the trapezoid rule; NaN if the quantity is never defined."""
        return self._average(self.values)

    @property
    def std(self) -> float:
        """σ, the root of the time mean of the squared departure from μ."""
        size, departures = self._departures()
        return size * math.sqrt(self._average(departures**2))

    @property
    def variation(self) -> float:
        """σ/μ, which has the sign of μ as in the paper's Table 1."""
        return self.std / self.mean if self.mean else math.nan

    @property
    def correlation_time(self) -> float:
        """The lag in s at which the autocorrelation first falls to 1/e; NaN for a constant."""
        if not self.std > _ROUND_OFF * abs(self.mean):
            return math.nan
        defined = np.isfinite(self.values)
        time = self.time[defined]
        even, spacing = np.linspace(time[0], time[-1], time.size, retstep=True)
        departures = np.interp(even, time, self._departures()[1][defined])
        power = np.abs(np.fft.rfft(departures - departures.mean(), 2 * time.size)) ** 2
        covariance = np.fft.irfft(power)[: time.size]
        level = covariance[0] / math.e
        lag = int(np.argmax(covariance <= level))
        before, after = covariance[lag - 1], covariance[lag]
        return float(spacing * (lag - (level - after) / (before - after)))

    def _departures(self) -> tuple[float, sbrp.Array]:
        """The largest departure from the mean, and each in that unit, so no square underflows."""
        departures = self.values - self.mean
        size = float(np.abs(departures).max(where=np.isfinite(departures), initial=0))
        return size, departures / (size or 1)

    def _average(self, values: sbrp.Array) -> float:
        defined = np.isfinite(values)
        if not defined.any():
            return math.nan
        weights = np.gradient(np.pad(self.time, 1, mode="edge"))[1:-1][defined]
        return float(np.average(values[defined], weights=weights if weights.any() else None))

    def __repr__(self) -> str:
        return (
            f"<Series: mean {self.mean:.4g}, σ/μ {self.variation:.2g}, "
            f"correlation time {self.correlation_time:.0f} s>"
        )

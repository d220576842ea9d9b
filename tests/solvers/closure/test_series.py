import numpy as np
import pytest
from scipy import signal

from sbrp_solvers.closure import Series


@pytest.mark.parametrize("size", [1, 1e-200])
def test_statistics_of_a_wave_on_uneven_times(size):
    time = np.append(np.arange(0, 30_000, 2.0), np.arange(30_000, 60_001, 5.0))
    series = Series(time, size * (-4 + np.sin(2 * np.pi * time / 600)))
    assert series.mean / size == pytest.approx(-4)
    assert series.variation == pytest.approx(-np.sqrt(0.5) / 4)
    assert series.correlation_time == pytest.approx(600 * np.arccos(1 / np.e) / 2 / np.pi, 0.005)


def test_correlation_time_of_red_noise():
    draws = np.random.default_rng(0).standard_normal(200_000)
    values = signal.lfilter([1], [1, -np.exp(-2 / 25)], draws)
    assert Series(2.0 * np.arange(draws.size), values).correlation_time == pytest.approx(25, 0.04)


def test_undefined_times_are_skipped():
    series = Series(np.arange(4.0), np.array([np.nan, 1, 3, np.nan]))
    assert (series.mean, series.std) == (2, 1)


@pytest.mark.parametrize("values", [[0.5], [0.5, 0.5 + 1e-15, 0.5], [np.nan, np.nan], [0, 0]])
def test_a_constant_has_no_correlation_time(values):
    series = Series(np.arange(len(values), dtype=float), np.array(values, dtype=float))
    assert np.isnan(series.correlation_time)
    assert not series.std > 1e-14

import tracemalloc

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import sbrp_core as sbrp

MOMENTS = ("cloud_number", "cloud_water", "rain_number", "rain_water")
LONG = sbrp.make_kernel("long")
SCHEME = sbrp.make_scheme("sbrp")


def moments(state):
    return np.array([getattr(state, name) for name in MOMENTS])


def test_the_step_converges_to_an_independent_integration():
    start = np.array([2e8, 1e-3, 1e3, 1e-5])

    def tendencies(_, logs):
        rates = SCHEME.rates(sbrp.BulkState(*np.exp(logs)), LONG)
        return [getattr(rates, f"{name}_tendency") for name in MOMENTS] / np.exp(logs)

    truth = np.exp(solve_ivp(tendencies, (0, 960), np.log(start), rtol=1e-10, atol=1e-10).y[:, -1])
    errors = []
    for dt in (30, 15):
        state = sbrp.BulkState(*start)
        for _ in range(960 // dt):
            state = SCHEME.step(state, LONG, dt)
        errors.append(np.abs(moments(state) / truth - 1).max())
    assert errors[0] < 0.01
    assert errors[1] < errors[0] / 3


def amount(largest):
    return st.just(0.0) | st.floats(-30, 0).map(lambda power: largest * 10**power)


@given(st.tuples(*map(amount, (1e10, 1e-2, 1e8, 1e-2))), amount(1e9))
def test_any_step_is_positive_and_conservative(start, dt):
    cells = np.column_stack([start, [1e8, 1e-3, 0, 0]])
    later = SCHEME.step(sbrp.BulkState(*cells), LONG, dt)
    assert moments(later).min() >= 0
    np.testing.assert_allclose(later.cloud_water + later.rain_water, cells[1] + cells[3], 1e-14)


def test_round_off_negatives_count_as_zero_and_the_water_is_kept():
    state = sbrp.BulkState(1e8, 1e-3, -1e-12, -1e-12)
    assert SCHEME.rates(state, LONG).accretion == 0
    later = SCHEME.step(state, LONG, 0)
    assert (later.rain_number, later.rain_water, later.cloud_water) == (0, 0, 1e-3 - 1e-12)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((1e8, -1e-6), "cloud_water holds a negative"),
        ((1e8, 1e-3, np.nan), "rain_number holds NaN"),
        (([1e8] * 3, [1e-3] * 2), "one shape"),
        ((1e8, 1e-3, 0, 0, 0), "air_density"),
        ((1e8, np.ma.masked_all(2)), "masked"),
    ],
)
def test_bad_states_are_refused(arrays, message):
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.BulkState(*arrays)


def test_cells_are_independent_whatever_the_layout():
    water = np.random.default_rng(0).uniform(0, 2e-3, (70, 90, 2)).astype("float32").T[:, ::-1]
    later = SCHEME.step(sbrp.BulkState(1e9, water, 1e3, water / 10), LONG, 30)
    assert later.shape == water.shape
    assert later.rain_water.dtype == np.float32
    cell = water[1, 80, 60]
    alone = SCHEME.step(sbrp.BulkState(1e9, cell, 1e3, cell / 10), LONG, 30)
    assert later.rain_water[1, 80, 60] == alone.rain_water
    assert SCHEME.step(sbrp.BulkState([], []), LONG, 30).shape == (0,)


def test_a_large_grid_needs_little_memory_beyond_its_result():
    cells = 500_000
    state = sbrp.BulkState(*(np.full(cells, value) for value in (1e8, 1e-3, 1e3, 1e-4)))
    tracemalloc.start()
    SCHEME.step(state, LONG, 30)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * (4 * 8 * cells)


def test_a_faulty_scheme_is_named():
    @attrs.frozen
    class Backwards(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            return sbrp.ProcessRates(accretion=-state.cloud_water)

    with pytest.raises(sbrp.PluginError, match=r"'backwards' gives a negative.* accretion"):
        Backwards().step(sbrp.BulkState(1e8, 1e-3), LONG, 1)

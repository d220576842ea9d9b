"""What every bulk scheme must show, for the three forms of the closure."""

import itertools

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp

FORMS = ("sbrp", "sbrp-nine", "sbrp-sde")
MOMENTS = ("cloud_number", "cloud_water", "rain_number", "rain_water")


@pytest.fixture(params=FORMS)
def name(request):
    return request.param


@pytest.fixture(params=[("long", "point"), ("hall", "spread")], ids=["long", "hall"])
def pair(request, name):
    kernel, sampling = request.param
    return sbrp.make_scheme(name, sampling=sampling), sbrp.make_kernel(kernel)


def test_rates_are_finite_at_every_mix_of_zero_and_non_zero(pair):
    scheme, kernel = pair
    mixes = np.array(list(itertools.product([0, 1e8], [0, 1e-3], [0, 1e4], [0, 1e-4])))
    rates = scheme.rates(sbrp.BulkState(*mixes.T), kernel)
    assert np.isfinite(attrs.astuple(rates)).all()
    assert not rates.rain_water_tendency[mixes[:, 1] == 0].any()


def test_rates_do_not_jump_as_rain_appears(pair):
    scheme, kernel = pair
    rain = np.append(0, np.geomspace(1e-20, 1e-6, 1401))
    transfer = scheme.rates(
        sbrp.BulkState(1e8, 1e-3, rain / 1e-9, rain), kernel
    ).rain_water_tendency
    assert np.abs(np.diff(np.log(transfer))).max() < 1.001 * np.log(10) / 100


def test_single_precision_does_not_overflow(pair):
    scheme, kernel = pair
    moments = np.array([[1e9], [2e-3], [1e9], [2e-3]])
    single, double = (
        scheme.rates(sbrp.BulkState(*moments.astype(it)), kernel) for it in (np.float32, float)
    )
    np.testing.assert_allclose(attrs.astuple(single), attrs.astuple(double), rtol=1e-5)


@pytest.mark.parametrize("dt", [1e-3, 600, 1e9])
def test_any_step_is_positive_and_conservative(pair, dt):
    scheme, kernel = pair
    later = scheme.step(sbrp.BulkState(1e8, 2e-3, [0, 1e2, 1e6], 2e-3), kernel, dt)
    assert min(getattr(later, moment).min() for moment in MOMENTS) >= 0
    np.testing.assert_allclose(later.cloud_water + later.rain_water, 4e-3, rtol=1e-14)


def test_round_off_negatives_count_as_zero(pair):
    scheme, kernel = pair
    rates = scheme.rates(sbrp.BulkState(1e8, 1e-3, [0, -1e-12], [0, -1e-12]), kernel)
    clean, negative = np.transpose(attrs.astuple(rates))
    np.testing.assert_array_equal(negative, clean)


def test_defaults_give_the_same_rates_in_every_form_at_any_air_density(name):
    kernel, moments = sbrp.make_kernel("long"), (1e8, 1e-3, 1e4, 1e-4)
    rates = sbrp.make_scheme(name).rates(sbrp.BulkState(*moments, air_density=0.6), kernel)
    expected = sbrp.make_scheme("sbrp").rates(sbrp.BulkState(*moments), kernel)
    np.testing.assert_allclose(attrs.astuple(rates), attrs.astuple(expected), rtol=1e-10)


def test_an_empty_cloud_is_recovered_from_and_runs(name):
    empty = sbrp.Gamma(water=0, radius=10e-6)
    (score,) = sbrp.compare(empty, "hall", name, solver="lfm", duration=60, every=30).scores
    assert not score.run.rain_water.any()

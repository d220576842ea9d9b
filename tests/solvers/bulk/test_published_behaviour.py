"""What a host model needs of every published scheme."""

import itertools
import pickle

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp

KERNEL = sbrp.make_kernel("long")
THRESHOLDS = {
    "kessler": None,
    "kk2000": 25e-6,
    "kogan2013": 40e-6,
    "sb2001": 39.6e-6,
    "sb2006": 39.6e-6,
    "sns2010": 39.6e-6,
    "ld2004": None,
    "ld2004:form=wood": None,
    "ld2006": None,
}


@pytest.fixture(params=THRESHOLDS)
def name(request):
    return request.param


@pytest.fixture
def scheme(name):
    return sbrp.make_scheme(name)


def all_rates(scheme, state):
    return np.array(attrs.astuple(scheme.rates(state, KERNEL)))


def moments(state):
    return np.array(attrs.astuple(state)[:4])


def test_states_its_threshold(name, scheme):
    assert scheme.threshold == (THRESHOLDS[name] and pytest.approx(THRESHOLDS[name], rel=1e-3))


def test_survives_pickling(scheme):
    assert {pickle.loads(pickle.dumps(scheme))} == {scheme}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rates_are_finite_at_every_mix_of_empty_and_full(scheme, dtype):
    mixes = itertools.product((0, 1e-30, 1e9), (0, 1e-30, 5e-3), (0, 1e-30, 1e5), (0, 1e-30, 5e-3))
    state = sbrp.BulkState(*np.array(list(mixes), dtype).T)
    rates = all_rates(scheme, state)
    assert np.isfinite(rates).all()
    assert not rates[:6, state.cloud_water == 0].any()
    after = scheme.step(state, KERNEL, 600)
    assert np.isfinite(moments(after)).all()
    assert moments(after).min() >= 0


@pytest.mark.parametrize("fixed", ["mass", "number"])
def test_no_jump_as_rain_appears(scheme, fixed):
    rain = np.r_[0, np.geomspace(1e-20, 1e-6, 2801)]
    number = rain / 1e-9 if fixed == "mass" else 100.0
    rates = all_rates(scheme, sbrp.BulkState(1e8, 1e-3, number, rain))
    assert (np.abs(rates[:, 1] - rates[:, 0]) <= 1e-6 * rates.max(axis=1)).all()
    # Each step is 1.2 % more rain, and no rate is steeper than its fifth power.
    assert (np.abs(np.diff(rates[:, 1:])) <= 0.06 * rates[:, 2:]).all()


def test_single_precision_does_not_overflow(scheme):
    cell = np.array([1e9, 3e-3, 1e9, 3e-3], np.float32)
    single, double = sbrp.BulkState(*cell), sbrp.BulkState(*cell.astype(float))
    assert all_rates(scheme, single).dtype == np.float32
    np.testing.assert_allclose(all_rates(scheme, single), all_rates(scheme, double), rtol=1e-6)
    stepped = [moments(scheme.step(state, KERNEL, 30)) for state in (single, double)]
    np.testing.assert_allclose(*stepped, rtol=1e-6)


def test_a_long_step_in_heavy_rain_is_positive_and_conservative(scheme):
    state = sbrp.BulkState(np.c_[[1e7, 1e8, 1e9]], 2e-3, [1e2, 1e4, 1e6], 2e-3)
    after = scheme.step(state, KERNEL, 600)
    assert moments(after).min() >= 0
    assert after.cloud_water.max() < 1e-3
    np.testing.assert_allclose(after.cloud_water + after.rain_water, 4e-3, rtol=1e-14)


@pytest.mark.parametrize("which", range(4))
def test_round_off_negatives_count_as_zero(scheme, which):
    negative, zero = [1e8, 1e-3, 1e4, 1e-4], [1e8, 1e-3, 1e4, 1e-4]
    negative[which], zero[which] = -1e-12, 0
    state = sbrp.BulkState(*negative)
    assert (all_rates(scheme, state) == all_rates(scheme, sbrp.BulkState(*zero))).all()
    after = scheme.step(state, KERNEL, 30)
    assert moments(after).min() >= 0
    water = after.cloud_water + after.rain_water
    np.testing.assert_allclose(water, negative[1] + negative[3], rtol=1e-14)


def test_rain_starts_from_none_and_30_s_steps_keep_its_time(name):
    cloud = sbrp.Gamma(water=1.5e-3, radius=15e-6)
    coarse, fine = (
        sbrp.simulate(cloud, KERNEL, sbrp.make_scheme(name, dt=dt), every=30, until=0.1).onset(0.1)
        for dt in (30, 10)
    )
    assert coarse == pytest.approx(fine, rel=0.02)


@pytest.fixture(scope="module")
def drizzling_run():
    cloud = sbrp.Gamma(water=1e-3, radius=10e-6, nu=3) + sbrp.Gamma(1e-5, 300e-6, nu=20)
    return sbrp.simulate(cloud, "ayala-wang:dissipation=0.01,reynolds=500", "lfm", duration=0)


@pytest.mark.parametrize("name", ["sb2001", "sb2006", "sns2010"])
def test_nu_comes_from_the_cloud_part_of_a_run(name, drizzling_run):
    assert sbrp.make_scheme(name, run=drizzling_run).nu == pytest.approx(3)
    assert sbrp.make_scheme(name, run=drizzling_run, nu=0).nu == 0


def test_sns2010_takes_the_turbulence_of_a_run(drizzling_run):
    scheme = sbrp.make_scheme("sns2010", run=drizzling_run)
    assert (scheme.dissipation, scheme.reynolds) == (0.01, 500)


@pytest.mark.parametrize("name", ["ld2004", "ld2006"])
def test_dispersion_gives_the_second_moment_of_a_runs_cloud(name, drizzling_run):
    shape = sbrp.make_scheme(name, run=drizzling_run).dispersion ** -2  # of a gamma law in radius
    third, sixth = np.prod(shape + np.arange(3)), np.prod(shape + np.arange(6))
    assert sixth / third**2 == pytest.approx(5 / 4)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("sb2001:nu=-1", "nu must be above -1"),
        ("sns2010:dissipation=400", "at most 0.5 m2/s3"),
        ("kessler:critical_water=0.5", "at most 0.02 kg/m3"),
        ("ld2004:form=wod", "Did you mean 'wood'"),
    ],
)
def test_bad_options_are_named(spec, message):
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.make_scheme(spec)


def test_sns2010_finds_the_turbulence_in_any_part_of_a_kernel(standard_cloud):
    def onset(kernel):
        return sbrp.simulate(standard_cloud, kernel, "sns2010", 1800).onset(0.1)

    weak, brownian = map(sbrp.make_kernel, ("ayala-wang:dissipation=0.01", "brownian"))
    for kernel in (weak, 1.0 * weak, weak + brownian, 2 * (brownian + weak / 2)):
        assert onset(kernel) == pytest.approx(1521, abs=1)
    with pytest.warns(sbrp.SbrpWarning, match="different turbulence"):
        onset(weak + sbrp.make_kernel("ayala-wang"))


def test_kk2000_with_the_hosts_self_collection_rains_less_from_more_droplets():
    columns = [sbrp.make_column("kid", updraught=3, droplets=count) for count in (50e6, 300e6)]
    rain = [sbrp.simulate(one, "hall", "kk2000:self_collection=true").total_rain for one in columns]
    np.testing.assert_allclose(rain, [2.19, 1.96], rtol=0.02)  # from a separate implementation

import attrs
import numpy as np
import pytest
from scipy import integrate

import sbrp_core as sbrp
from sbrp_solvers.closure import diagnose
from sbrp_solvers.closure._stochastic import NoisyFactor, gaussians

MOMENTS = ("cloud_number", "cloud_water", "rain_number", "rain_water")


def scheme(**options):
    return sbrp.make_scheme("sbrp-sde", **{"s_variation": 0.3, "dt": 60, "members": 6} | options)


def paths(run):
    return np.array([getattr(run.moments, name) for name in MOMENTS])


@pytest.mark.parametrize("dt", [10, 100, 3000])
def test_noise_has_variance_one_and_exponential_memory_at_any_step(dt):
    factor, members = NoisyFactor(h=0, r=0.5, xi_time=200), 20_000
    first = xi = gaussians(1, 0, members, 1)[0]
    for step in range(1, 21):
        xi = factor.step(xi, dt, gaussians(1, step, members, 1)[0])
        assert xi.var() == pytest.approx(1, abs=4 * np.sqrt(2 / members))
        assert np.mean(first * xi) == pytest.approx(np.exp(-step * dt / 200), abs=0.04)


@pytest.mark.parametrize("share", [0, 1e-26, 3.7e-4, 0.14, 0.3])
@pytest.mark.parametrize("variation", [1e-4, 0.87, 1.4])
def test_factor_has_exactly_the_stated_mean_variance_and_correlation_time(share, variation):
    factor = NoisyFactor.matching(variation, 500, share)
    xi = np.linspace(-11, 11, 881)
    weights = np.exp(-(xi**2) / 2) / np.exp(-(xi**2) / 2).sum()
    values = factor(xi)
    later = factor(factor.step(xi[:, None], 500, xi[::2])) @ (2 * weights[::2])
    assert values.min() >= 0
    assert values.max() * share <= 1 + 1e-12
    assert weights @ values == pytest.approx(1, abs=1e-9)
    assert weights @ (values - 1) ** 2 / variation**2 == pytest.approx(1, rel=1e-5)
    assert weights @ ((values - 1) * (later - 1)) / variation**2 == pytest.approx(1 / np.e, 1e-5)


@pytest.mark.parametrize("dt", [20, 400])
def test_members_parameters_have_the_stated_statistics(dt):
    noisy = scheme(members=30_000, dt=dt, b_variation=0.5, b_time=400, s_time=800)
    a, b, s = noisy.parameter_paths(800 + dt)
    for values, mean, variation, time in ((b, noisy.b, 0.5, 400), (s, noisy.s, 0.3, 800)):
        assert values[-1].mean() == pytest.approx(mean, rel=0.01)
        assert values[-1].std() == pytest.approx(mean * variation, rel=0.03)
        assert np.corrcoef(values[0], values[time // dt])[0, 1] == pytest.approx(1 / np.e, abs=0.02)
    np.testing.assert_allclose(b / a, noisy.b / noisy.a)
    assert abs(np.corrcoef(b[-1], s[-1])[0, 1]) < 0.02


def test_each_member_is_the_closure_with_that_members_parameters(standard_cloud):
    noisy, kernel = scheme(members=2), sbrp.make_kernel("long")
    run = sbrp.simulate(standard_cloud, kernel, noisy, duration=600, every=120)
    state = sbrp.BulkState.from_spectrum(standard_cloud)
    for a, b, s in np.array(noisy.parameter_paths(600))[..., 1].T:
        state = sbrp.make_scheme("sbrp", a=a, b=b, s=s).step(state, kernel, 60)
    np.testing.assert_allclose(paths(run)[:, -1, 1], [getattr(state, it) for it in MOMENTS], 1e-12)


def test_zero_noise_gives_sbrp(standard_cloud):
    quiet = sbrp.simulate(standard_cloud, "long", scheme(noise=0))
    plain = sbrp.simulate(standard_cloud, "long", sbrp.make_scheme("sbrp", dt=60))
    for member in paths(quiet).T:
        np.testing.assert_array_equal(member.T, paths(plain))
    np.testing.assert_allclose(attrs.astuple(quiet.rates), attrs.astuple(plain.rates), rtol=1e-13)


def test_every_path_conserves_water_and_stays_physical_under_strong_noise():
    noisy = scheme(a=0.054, b=0.14, b_variation=2.4, s_variation=5, dt=600, members=2000)
    run = sbrp.simulate(sbrp.Gamma(water=2e-3, radius=25e-6), "long", noisy, every=600)
    assert paths(run).min() >= 0
    np.testing.assert_allclose(run.moments.cloud_water + run.moments.rain_water, 2e-3, rtol=1e-13)
    assert (np.diff(run.moments.rain_water, axis=0) >= 0).all()
    a, b, s = noisy.parameter_paths(3600)
    assert (a.min() >= 0, 0.99 < b.max() <= 1, s.min() > 0) == (True, True, True)


def test_mean_rates_add_up_to_the_ensembles_rain(standard_cloud):
    noisy = scheme(members=3, dt=5, b_time=1e6, seed=3)
    run = sbrp.simulate(standard_cloud, "long", noisy, duration=100, every=5)
    made = integrate.simpson(run.rates.rain_water_tendency, x=run.time)
    assert made / run.rain_water[-1] == pytest.approx(1, abs=0.01)


def test_paths_depend_on_the_seed_but_not_on_the_members_or_the_outputs(standard_cloud):
    def last(every=60, **options):
        return paths(sbrp.simulate(standard_cloud, "long", scheme(**options), 600, every))[:, -1]

    np.testing.assert_array_equal(last(members=40, every=300)[:, :6], last())
    assert np.unique(np.append(last(seed=2**64 - 1)[3], last()[3])).size == 12


def test_a_saved_run_resumes_as_if_it_had_never_stopped(standard_cloud, tmp_path):
    noisy = scheme(seed=2**60 + 1, dt=30)
    whole = sbrp.simulate(standard_cloud, "long", noisy, 3600, 60)
    sbrp.simulate(standard_cloud, "long", noisy, 1800, 60).save(tmp_path / "half.nc")
    resumed = sbrp.load(tmp_path / "half.nc").resume(1800)
    np.testing.assert_allclose(paths(resumed), paths(whole), rtol=1e-13)
    assert np.ptp(whole.member_onsets(0.1)) > 30


@pytest.mark.filterwarnings("ignore:With time means")
def test_options_are_the_diagnosed_statistics_and_the_defaults_are_longs(hall_run, long_run):
    noisy, found = sbrp.make_scheme("sbrp-sde", run=hall_run), diagnose(hall_run).geometric
    assert (noisy.a, noisy.sampling) == (found["a"].mean, "spread")
    for name in "bs":
        options = [getattr(noisy, name + suffix) for suffix in ("", "_variation", "_time")]
        assert options == [found[name].mean, found[name].variation, found[name].correlation_time]
    default, long = sbrp.make_scheme("sbrp-sde"), sbrp.make_scheme("sbrp-sde", run=long_run)
    assert default.b_variation == pytest.approx(long.b_variation, rel=0.03)
    assert default.b_time == pytest.approx(long.b_time, rel=0.03)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"members": 10**9}, "members must be at most"),
        ({"members": 0}, "members must be at least"),
        ({"seed": -1}, "seed must be at least"),
        ({"b": 0.5, "b_variation": 1.1}, "keeps b in its range"),
        ({"noise": 1e300}, "keeps b in its range"),
    ],
)
def test_impossible_ensembles_are_refused(options, message):
    with pytest.raises(sbrp.InputError, match=message):
        scheme(**options)


def test_what_would_not_fit_in_memory_is_refused_at_once(standard_cloud):
    large = scheme(members=100_000)
    with pytest.raises(sbrp.InputError, match="MiB"):
        sbrp.simulate(standard_cloud, "long", large, every=1)
    with pytest.raises(sbrp.InputError, match="fewer members"):
        large.parameter_paths("1 day")

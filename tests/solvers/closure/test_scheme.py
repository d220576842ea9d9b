import numpy as np
import pytest
from scipy import integrate

import sbrp_core as sbrp

LONG, HALL = sbrp.make_kernel("long"), sbrp.make_kernel("hall")
STATE = sbrp.BulkState(2e8, 1e-3, 1e4, 1e-4)


@pytest.fixture(scope="module")
def recovered(long_run):
    return sbrp.make_scheme("sbrp", run=long_run)


def test_tendencies_are_the_papers_final_equations():
    scheme = sbrp.make_scheme("sbrp", a=0.02, b=0.3, s=0.4)
    rates = scheme.rates(STATE, LONG)
    cc, cr, rr = LONG(5e-12, 5e-12), LONG(5e-12, 1e-8), LONG(1e-8, 1e-8)
    assert (scheme.mu_1n, scheme.mu_1m, scheme.mu_4nc) == pytest.approx((0.48, 0.2, 0.35))
    assert rates.cloud_number_tendency == pytest.approx(-(3 - 0.96) / 4 * cc * 4e16 - cr * 2e12)
    assert rates.rain_number_tendency == pytest.approx((1 - 0.96) / 4 * cc * 4e16 - 0.4 * rr * 1e8)
    assert rates.rain_water_tendency == pytest.approx(0.3 * cc * 2e5 + cr * 10, rel=1e-12, abs=0)


def test_recovered_closure_starts_from_no_rain_and_rains_on_time(recovered, standard_cloud):
    run = sbrp.simulate(standard_cloud, LONG, recovered)
    assert run.onset(0.1) == pytest.approx(1830, rel=0.05)
    assert run.onset(0.5) == pytest.approx(2210, rel=0.05)
    dry = recovered.step(sbrp.BulkState(2.4e8, 1e-3, 0, 0), LONG, 1)
    born = dry.rain_water / dry.rain_number
    assert born == pytest.approx(2 * dry.cloud_mass * recovered.b / recovered.a, rel=0.01, abs=0)


def test_defaults_are_the_recovered_values(recovered):
    default = sbrp.make_scheme("sbrp")
    assert (default.a, default.b) == pytest.approx((recovered.a, recovered.b), rel=0.06)


def test_steps_of_30_s_move_onset_by_under_2_percent_from_an_ode_solver(standard_cloud):
    scheme = sbrp.make_scheme("sbrp", dt=30)
    names = ("cloud_number", "cloud_water", "rain_number", "rain_water")

    def tendencies(_, moments):
        rates = scheme.rates(sbrp.BulkState(*np.maximum(moments, 0)), LONG)
        return [getattr(rates, f"{name}_tendency") for name in names]

    def tenth(_, moments):
        return moments[3] - 1e-4

    tenth.terminal = True
    start = [standard_cloud.number, 1e-3, 0, 0]
    exact = integrate.solve_ivp(
        tendencies, (0, 3600), start, rtol=1e-6, atol=[1, 1e-15, 1e-6, 1e-15], events=tenth
    )
    onset = sbrp.simulate(standard_cloud, LONG, scheme).onset(0.1)
    assert onset == pytest.approx(exact.t_events[0][0], rel=0.02)


def test_point_sampling_of_a_gravitational_kernel_says_that_it_makes_no_rain(standard_cloud):
    with pytest.warns(sbrp.SbrpWarning, match="sampling=spread"):
        run = sbrp.simulate(standard_cloud, HALL, sbrp.make_scheme("sbrp"), 120, every=120)
    assert run.rain_water[-1] < 1e-20
    spread = sbrp.make_scheme("sbrp", sampling="spread")
    assert sbrp.simulate(standard_cloud, HALL, spread, 120, 120).rain_water[-1] > 1e-12


def test_spread_sampling_adds_the_second_order_term():
    point = sbrp.make_scheme("sbrp").rates(STATE, LONG)
    spread = sbrp.make_scheme("sbrp", sampling="spread", spread=0.3).rates(STATE, LONG)
    assert spread.autoconversion / point.autoconversion == pytest.approx(1 + 0.3**2)
    assert spread.accretion / point.accretion == pytest.approx(1)


def test_recovery_chooses_the_sampling_that_the_kernel_needs(recovered, hall_run):
    assert recovered.sampling == "point"
    assert sbrp.make_scheme("sbrp", run=hall_run).sampling == "spread"


def test_physical_region_holds_new_drops_between_one_and_two_separation_masses():
    sizes = np.array([0.99, 1.01, 1.99, 2.01])
    state = sbrp.BulkState(1e-3 / (sizes * sbrp.drop_mass(40e-6) / 50), 1e-3)
    scheme = sbrp.make_scheme("sbrp", a=1e-5, b=25e-5)
    assert scheme.is_physical(state).tolist() == [False, True, True, False]
    assert scheme.is_physical(state, threshold=41e-6).tolist() == [False, False, True, True]


@pytest.mark.parametrize("name", ["sbrp", "sbrp-sde"])
def test_a_run_far_outside_the_physical_region_is_warned_of(name, standard_cloud):
    with pytest.warns(sbrp.SbrpWarning, match="0.031 times the separation mass"):
        sbrp.simulate(standard_cloud, LONG, sbrp.make_scheme(name, a=1e-4, b=1e-4), 10, every=10)


@pytest.mark.parametrize("options", [{"a": -1e-5}, {"a": 1.1}, {"b": 0}, {"a": 0}, {"s": -0.1}])
@pytest.mark.parametrize("name", ["sbrp", "sbrp-sde"])
def test_impossible_parameters_are_refused(name, options):
    with pytest.raises(sbrp.InputError):
        sbrp.make_scheme(name, **options)


@pytest.mark.parametrize("nu", [0, 1, 3])
@pytest.mark.parametrize("tau", [0, 1e-3, 0.1, 0.6])
def test_state_dependent_parameters_give_seifert_and_beheng(nu, tau):
    separation, droplet, raindrop = 2.6e-10, 4e-12, 1e-8
    cloud, rain = 1e-3 * (1 - tau), 1e-3 * tau
    state = sbrp.BulkState(cloud / droplet, cloud, rain / raindrop, rain)
    growth = 1 + 600 * tau**0.68 * (1 - tau**0.68) ** 3 / (1 - tau) ** 2
    b = droplet / (40 * separation) * (nu + 2) * (nu + 4) / (nu + 1) ** 2 * growth
    ours = sbrp.make_scheme("sbrp", a=2 * b * droplet / separation, b=b, s=0.5).rates(state, LONG)
    theirs = sbrp.make_scheme("sb2001", nu=nu).rates(state, LONG)
    for name in ("autoconversion", "autoconversion_raindrops", "rain_self_collection"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-10)

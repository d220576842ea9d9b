import numpy as np
import pytest
from scipy import integrate

import sbrp_core as sbrp
from sbrp_solvers.closure import diagnose, published_table

LONG = sbrp.make_kernel("long")
STATE = sbrp.BulkState(2e8, 1e-3, 1e4, 1e-4)


def means(column):
    return {f"mu_{name}": entry.mean for name, entry in published_table()[column].items()}


@pytest.mark.parametrize("column", ["polynomial", "hydrodynamic", "turbulent-a", "turbulent-b"])
def test_rates_and_losses_add_up_to_the_printed_equations(column):
    mu = {name: entry.mean for name, entry in published_table()[column].items()}
    scheme = sbrp.make_scheme("sbrp-nine", **means(column))
    rates, lost = scheme.rates(STATE, LONG), scheme.losses(STATE, LONG)
    cc, cr, rr = LONG(5e-12, 5e-12), LONG(5e-12, 1e-8), LONG(1e-8, 1e-8)
    droplets = 1 / 4 + mu["1nf"] + mu["1np"] / 2
    raindrops = 1 / 4 + mu["2nf"] + mu["2np"] / 2
    cloud = -(1 / 2 - mu["1nf"] - mu["1mf"] - mu["1mp"]) * cc * 2e5 - cr * 10
    rain = (1 / 2 + mu["2nf"] + mu["2mf"] + mu["2mp"]) * cc * 2e5 + cr * 10
    expected = {
        rates.cloud_number_tendency.item(): (droplets - 1) * cc * 4e16 - cr * 2e12,
        rates.rain_number_tendency.item(): raindrops * cc * 4e16 - (0.75 - mu["4nc"]) * rr * 1e8,
        rates.rain_water_tendency.item(): rain,
        lost.water.item(): -(cloud + rain),
        lost.number.item(): (1 / 2 - droplets - raindrops) * cc * 4e16,
    }
    np.testing.assert_allclose(list(expected), list(expected.values()), rtol=1e-12)


def test_an_inconsistent_run_reports_its_loss_and_keeps_its_water(standard_cloud):
    scheme = sbrp.make_scheme("sbrp-nine", **means("polynomial"))
    with pytest.warns(sbrp.SbrpWarning, match=r"μ_1m \+ μ_2m = -0.775.*6.13e-08 kg/m3"):
        run = sbrp.simulate(standard_cloud, LONG, scheme, duration=600, every=300)
    np.testing.assert_allclose(run.cloud_water + run.rain_water, 1e-3, rtol=1e-13)


def test_published_means_made_consistent_follow_the_three_parameter_equations(standard_cloud):
    def tendencies(_, moments):
        droplets, raindrops, rain = moments
        cloud = 1e-3 - rain
        x_c, x_r = cloud / droplets, rain / max(raindrops, 1e-9)
        cc, cr, rr = LONG([x_c, x_c, x_r], [x_c, x_r, x_r])
        return [
            -(3 + 2 * 0.275) / 4 * cc * droplets**2 - cr * droplets * raindrops,
            (1 + 2 * 0.275) / 4 * cc * droplets**2 - (0.75 - 0.18) * rr * raindrops**2,
            (0.5 + 0.5177) * cc * cloud * droplets + cr * cloud * raindrops,
        ]

    start = [standard_cloud.number, 0, 0]
    exact = integrate.solve_ivp(tendencies, (0, 1200), start, rtol=1e-7, atol=[1, 1, 1e-14]).y
    options = means("polynomial")
    options |= {f"mu_2{it}": -options[f"mu_1{it}"] for it in ("nf", "np", "mf", "mp")}
    run = sbrp.simulate(standard_cloud, LONG, sbrp.make_scheme("sbrp-nine", **options), 1200, 600)
    ours = [run.cloud_number[-1], run.rain_number[-1], run.rain_water[-1]]
    np.testing.assert_allclose(ours, exact[:, -1], rtol=1e-4)


def test_recovered_means_are_the_diagnosed_ones_and_keep_the_digits_of_a_and_b(hall_run):
    nine, three = (sbrp.make_scheme(name, run=hall_run) for name in ("sbrp-nine", "sbrp"))
    for name, series in diagnose(hall_run).processes.items():
        assert getattr(nine, f"mu_{name}") == pytest.approx(series.mean, rel=1e-12)
    np.testing.assert_allclose([nine.a, nine.b], [three.a, three.b], rtol=1e-9)
    assert (nine.water_mismatch, nine.number_mismatch, nine.sampling) == (0, 0, "spread")
    assert sbrp.make_scheme(str(nine)) == nine


def test_shares_below_the_round_off_of_a_half_are_reported(standard_cloud):
    run = sbrp.simulate(standard_cloud, "hall", "lfm", duration=1, every=1)
    with pytest.warns(sbrp.SbrpWarning, match="round-off"):
        scheme = sbrp.make_scheme("sbrp-nine", run=run)
    assert (scheme.a, scheme.b) == (0, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu_2np": 0.46}, "destroy raindrops"),
        ({"mu_2mp": 0.41}, "rain into cloud"),
        ({"mu_1nf": 2}, "make droplets"),
        ({"mu_2mp": 0.42}, "without water"),
        ({"mu_4nc": 0.8}, "at most 0.75"),
    ],
)
def test_means_that_would_reverse_a_process_are_refused(options, message):
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.make_scheme("sbrp-nine", **options)

"""A scheme with a third moment, against the exact solution for Golovin's kernel."""

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.air import BeardFallSpeed
from sbrp_core.testing import parametrize_with_checks

SECOND = sbrp.Moment("rain", 2)
B = 1.5
GOLOVIN = sbrp.make_kernel("golovin", b=B)
RAIN = sbrp.Gamma(water=1e-3, radius=300e-6, nu=2)


@attrs.frozen
class Additive(sbrp.BulkScheme):
    """Under K = b (x + y) the moments of orders 0, 1 and 2 are a closed set."""

    extra_moments = (SECOND,)

    def evaluate(self, state, kernel):
        return sbrp.ProcessRates(rain_self_collection=B * state.rain_water * state.rain_number)

    def evaluate_extra(self, state, kernel, rates):
        return {SECOND: (2 * B * state.rain_water * state.extra[SECOND], 0.0)}


@parametrize_with_checks(Additive())
def test_conformance(check):
    check()


def test_the_extra_moment_follows_the_exact_solution_through_saving_and_resuming(tmp_path):
    sbrp.simulate(RAIN, GOLOVIN, Additive(), 300).save(tmp_path / "half.nc")
    run = sbrp.load(tmp_path / "half.nc").resume(300, method=Additive())
    exact = RAIN.moment(2) * np.exp(2 * B * 1e-3 * run.time)
    np.testing.assert_allclose(run.moments.extra[SECOND], exact, rtol=1e-6)
    np.testing.assert_allclose(run.rain_water, 1e-3, rtol=1e-6)
    assert run.to_xarray()["rain_moment_2"].units == "kg2 m-3"


def test_it_compares_and_sweeps():
    (score,) = sbrp.compare(RAIN, GOLOVIN, [Additive()], duration=300).scores
    assert score.moment_errors["rain_number"] < 0.01
    assert score.cpu_seconds_per_cell() > 0
    found = sbrp.sweep([RAIN], GOLOVIN, Additive(), duration=300)
    np.testing.assert_allclose(found.rain_number.squeeze(), score.run.rain_number)


def test_three_moments_fall_nearer_to_the_exact_solution_than_two():
    column = sbrp.make_column("rainshaft", collisions=False, growth=False)
    three, two = (sbrp.simulate(column, "hall", scheme, 900) for scheme in (Additive(), "sb2006"))
    edges = np.geomspace(1e-5, 5e-3, 1000)
    fallen = np.outer(three.time, BeardFallSpeed()(np.sqrt(edges[1:] * edges[:-1]))) - column.base
    exact = np.clip(fallen, 0, column.depth) @ column.rain.moments_between(edges, 1)
    errors = [np.abs(run.accumulated_rain - exact).max() / exact[-1] for run in (three, two)]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("given", [-1.0, 0.0, 1e10])
def test_an_impossible_moment_is_repaired(given):
    state = sbrp.BulkState(0, 0, 1e3, 1e-3, extra={SECOND: given})
    second = Additive().step(state, GOLOVIN, 0).extra[SECOND]
    assert second == pytest.approx(1e-3 * (1e-6 if given < 1 else sbrp.drop_mass(10e-3)))


def test_a_missing_moment_starts_as_that_of_a_gamma_law():
    drops = sbrp.GammaDiameter(water=1e-3, radius=400e-6, mu=2)
    later = Additive().step(sbrp.BulkState(0, 0, drops.number, drops.water), GOLOVIN, 0)
    assert later.extra[SECOND] == pytest.approx(drops.moment(2))


def test_faults_in_a_scheme_with_extra_moments_are_named():
    class Silent(sbrp.BulkScheme):
        extra_moments = (SECOND,)
        evaluate = Additive.evaluate

    class Untupled(Silent):
        extra_moments = SECOND

    with pytest.raises(sbrp.PluginError, match="evaluate_extra"):
        sbrp.simulate(RAIN, GOLOVIN, Silent())
    with pytest.raises(sbrp.PluginError, match="tuple"):
        sbrp.simulate(RAIN, GOLOVIN, Untupled())
    with pytest.raises(sbrp.InputError, match="above 1"):
        sbrp.Moment("rain", 1)

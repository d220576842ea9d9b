"""The closure for a fixed grid: what holds whatever the fit, and the shipped fits' skill."""

import runpy
from pathlib import Path

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration import MultimomentCalibration
from sbrp_solvers.fitting._kernel_table import shipped_path
from sbrp_solvers.learned._closure import SHIPPED, shipped
from sbrp_solvers.learned._integrals import Integrals

TESTS = Path(__file__).parents[2]
RINGS = runpy.run_path(str(TESTS / "benchmarks" / "learned.py"))
HALL, SCHEME = sbrp.make_kernel("hall"), sbrp.make_scheme("learned")
RAINING = sbrp.Gamma(1e-3, 14e-6, nu=2) + sbrp.Gamma(1e-4, 150e-6)
UNLIKE = (6e7, 1e-3), (3e8, 5e-4)


def state_of(spectrum):
    return sbrp.BulkState.from_spectrum(spectrum, extra=SCHEME.extra_moments)


def from_rows(rows):
    return sbrp.BulkState(*rows[:4], extra=dict(zip(SCHEME.extra_moments, rows[4:], strict=True)))


@pytest.mark.parametrize("kernel", ["hall", "hall:breakup=true"])
@pytest.mark.parametrize("dt", [0, 1, 600, 1e6])
def test_any_step_keeps_water_and_signs_from_any_state(kernel, dt):
    factors = 10 ** np.random.default_rng(0).uniform(-12, 12, (8, 2000))
    factors[[1, 3]], factors[0, 0] = np.minimum(factors[[1, 3]], 5), 1
    factors[4:, ::7] *= -1
    state = from_rows(np.c_[state_of(RAINING).rows] * factors)
    later = SCHEME.step(state, sbrp.make_kernel(kernel), dt)
    assert np.isfinite(later.rows).all()
    assert np.min(later.rows) >= 0
    total = state.cloud_water + state.rain_water
    np.testing.assert_allclose(later.cloud_water + later.rain_water, total, rtol=1e-13)


def test_a_short_step_follows_the_rates():
    state, kernel = (
        state_of(RAINING + sbrp.MarshallPalmer("20 mm/h")),
        sbrp.make_kernel("hall:breakup=true"),
    )
    rates, later = SCHEME.rates(state, kernel), SCHEME.step(state, kernel, 1e-3)
    assert rates.breakup_raindrops > 0
    for name in "cloud_number", "rain_number", "rain_water":
        change = (getattr(later, name) - getattr(state, name)) / 1e-3
        assert change == pytest.approx(getattr(rates, f"{name}_tendency"), rel=1e-3)


def test_the_quadrature_of_breakup_is_the_solvers():
    kernel, rain = sbrp.make_kernel("hall:breakup=true"), sbrp.GammaDiameter(2e-3, 700e-6, 4)
    integrals = Integrals(kernel, shipped("hall", "learned").formula.variables)
    density = rain.mass_density(integrals.radii)[None]
    found = integrals.coefficients(density)
    expected = (found["rain_breakup"] - found["rain_collisions"])[0, 0] * rain.water
    run = sbrp.simulate(rain, kernel, "lfm:bins_per_doubling=8,dt=0.1", 0.2)
    assert np.log(run.rain_number[-1] / run.rain_number[0]) / 0.2 == pytest.approx(
        expected, rel=0.05
    )


@pytest.mark.parametrize(
    "ring",
    [
        RINGS["advected"]("wrf3", 1.5e8, 8e-4),
        RINGS["advected"]("wrf5", 1.5e8, 8e-4),
        RINGS["advected"]("monotone", 1.5e8, 8e-4),
        RINGS["advected"]("wrf5", 1e8, 1e-3),
        RINGS["mixed"](0.02, *UNLIKE),
        RINGS["mixed"](0.2, *UNLIKE),
    ],
)
def test_advection_makes_no_drizzle_and_mixing_loses_no_rain(ring):
    bins, bulk = (RINGS["in_a_ring"](method, *ring) for method in (sbrp.make_solver("lfm"), SCHEME))
    assert 0.5 < bulk[0] / bins[0] < 2
    assert abs(bulk[1] - bins[1]) < 3


@pytest.mark.parametrize("kernel", ["long", "hall", "ayala-wang", "ayala-wang:dissipation=0.03"])
def test_shipped_closures_track_boxes_of_each_shape(kernel):
    random, errors = np.random.default_rng(7), []
    for radius, nu, sigma in random.uniform([9e-6, 0, 1.15], [17e-6, 8, 1.4], (3, 3)):
        for cloud in (
            sbrp.Gamma(1e-3, radius, nu),
            sbrp.Lognormal(1e-3, radius, sigma),
            sbrp.Gamma(8e-4, 0.7 * radius, nu) + sbrp.Gamma(2e-4, 1.3 * radius, 4),
        ):
            bins, bulk = (
                sbrp.simulate(cloud, kernel, own, until=0.2) for own in ("galerkin", SCHEME)
            )
            errors.append(abs(bulk.onset(0.1) / bins.onset(0.1) - 1))
    assert np.median(errors) < 0.02
    assert max(errors) < 0.1


@pytest.mark.parametrize("kernel", ["long", "hall", "ayala-wang"])
@pytest.mark.parametrize(("advection", "early"), [("monotone", 0.05), ("wrf5", 0.15)])
def test_shipped_closures_track_the_rising_column_on_a_fixed_grid(kernel, advection, early):
    # On so coarse a grid, advection that is not monotone starts rain early, as the manual says.
    column = sbrp.make_column("kid", advection=advection, layer=60)
    (score,) = sbrp.compare(column, kernel, ["learned"]).scores
    assert -early < score.errors["onset"] < 0.05
    assert abs(score.errors["total_rain"]) < 0.2


@pytest.mark.parametrize("mu", [0, 3])
def test_rain_evaporates_as_the_bins_do(mu):
    alone = {"collisions": False, "falling": False, "humidity": 0.8, "layer": 1000}
    shaft = sbrp.make_column("rainshaft", rain=sbrp.GammaDiameter(5e-4, 281.9e-6, mu), **alone)
    runs = (sbrp.simulate(shaft, HALL, method, 10, 10) for method in ("lfm", SCHEME))
    bins, bulk = (np.diff((run.cloud_water + run.rain_water).sum(axis=1)) for run in runs)
    assert bulk == pytest.approx(bins, rel=0.05)


def test_heavy_rain_breaks_up_as_the_bins_does():
    rain = sbrp.MarshallPalmer("50 mm/h")
    shaft = sbrp.make_column("rainshaft", rain=rain, steady=True, layer=100)
    runs = (sbrp.simulate(shaft, "hall:breakup=true", method, 1200) for method in ("lfm", SCHEME))
    bins, bulk = (run.mass_weighted_diameter[-1, 0] for run in runs)
    assert bulk == pytest.approx(bins, rel=0.1)


def test_a_kernel_is_matched_by_its_breakup_too():
    with pytest.raises(sbrp.InputError, match="calibrate --scheme learned --kernel long:breakup"):
        sbrp.simulate(RAINING, "long:breakup=true", SCHEME)
    breaking = sbrp.make_scheme("learned", file=shipped_path("learned-hall-breakup"))
    with pytest.raises(sbrp.InputError, match="not those of hall"):
        sbrp.simulate(RAINING, "hall", breaking)


def test_a_file_runs_only_as_its_own_scheme():
    with pytest.raises(sbrp.InputError, match="one of scheme multimoment, not learned"):
        sbrp.make_scheme("learned", file=shipped_path("multimoment-hall"))


@pytest.mark.parametrize("scheme", SHIPPED)
def test_a_column_says_when_it_is_wetter_than_any_that_was_fitted(scheme):
    with pytest.warns(sbrp.SbrpWarning, match="leaves the range that the closure was fitted to"):
        sbrp.simulate(sbrp.make_column("kid", updraught=10, layer=100), HALL, scheme, 1200)


def test_the_stored_file_of_version_2_opens_and_one_of_version_1_is_saved_as_it(tmp_path):
    stored, state = TESTS / "data" / "stored", state_of(RAINING)
    rates = sbrp.make_scheme("learned", file=stored / "multimoment-closure-v2.json").rates(
        state, HALL
    )
    exact = sbrp.simulate(RAINING, HALL, "galerkin", 1).rates
    assert rates.accretion == pytest.approx(exact.accretion[0], rel=0.1)
    MultimomentCalibration.load(stored / "multimoment-closure-v1.json").save(
        tmp_path / "again.json"
    )
    files = stored / "multimoment-closure-v1.json", tmp_path / "again.json"
    old, new = (sbrp.make_scheme("multimoment", file=file).rates(state, HALL) for file in files)
    assert attrs.astuple(old) == attrs.astuple(new)

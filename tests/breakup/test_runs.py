"""Runs with breakup against exact solutions and independent solvers."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import sbrp_core as sbrp

HALL = sbrp.make_kernel("hall:breakup=true")
RAIN = sbrp.MarshallPalmer("54 mm/h")  # 2.54 g/m3
START = sbrp.Gamma(water=1e-3, radius=800e-6)
RADIUS, KERNEL = 300e-6, 2e-6
FRAGMENT = float(sbrp.drop_mass(RADIUS))


def constant(law, efficiency, radius=RADIUS):
    spec = f"{law}:efficiency={efficiency},radius={radius}"
    return sbrp.make_kernel("constant", a=KERNEL, breakup=spec)


def grid(solver, bins):
    return sbrp.make_solver(solver, bins_per_doubling=bins, smallest=10e-6, largest=3e-3)


def errors(run, density):
    """In the number, and in L1 of the water, given n(x)."""
    edges = sbrp.drop_mass(run.spectra.edges)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + nodes)
    drops = density(x) * half * weights
    found = run.spectra[-1]
    water = np.abs(run.spectra.water[-1] - (drops * x).sum(axis=1)).sum() / START.water
    return abs(found.number / drops.sum() - 1), water


def feingold_alone(x):
    """After 200 s without coalescence."""
    grown, mean = np.expm1(KERNEL * START.water / FRAGMENT * 200), START.water / START.number
    fragments = grown / FRAGMENT * np.exp(-x / FRAGMENT)
    return START.number * (np.exp(-x / mean) / mean + fragments) / (1 + grown * FRAGMENT / mean)


def feingold_equilibrium(x):
    """With an efficiency of one half."""
    eta = 0.375 * x / FRAGMENT
    bessel = special.i0e(eta) - special.i1e(eta)
    return 0.5 * START.water / FRAGMENT**2 * np.exp(2 * eta - x / FRAGMENT) * bessel


@pytest.mark.parametrize("solver", ["lfm", "bott"])
@pytest.mark.parametrize(
    ("efficiency", "duration", "density"),
    [(0, 200, feingold_alone), (0.5, 2400, feingold_equilibrium)],
)
def test_feingolds_solutions(solver, efficiency, duration, density):
    kernel = constant("feingold", efficiency)
    runs = [sbrp.simulate(START, kernel, grid(solver, bins), duration, 200) for bins in (2, 4)]
    coarse, usual = (np.array(errors(run, density)) for run in runs)
    assert (usual < [0.01, 0.02]).all()
    assert (usual < coarse).all()


@pytest.mark.parametrize(("law", "bins"), [("srivastava", 8), ("feingold", 4)])
def test_srivastavas_mean_mass(law, bins):
    """A spike of fragments is not resolved, and its error depends on its place in its bin."""

    def error(bins, radius):
        run = sbrp.simulate(START, constant(law, 0.6, radius), grid("lfm", bins), 1200, 60)
        fragment = sbrp.drop_mass(radius)
        settled = fragment * (1 + 0.6 / (2 * 0.4))
        decay = np.exp(-0.4 * KERNEL * START.water / fragment * run.time)
        exact = settled + (START.water / START.number - settled) * decay
        return np.abs((run.cloud_number + run.rain_number) * exact / START.water - 1).max()

    coarse, fine = (
        max(error(count, radius) for radius in (250e-6, 300e-6, 310e-6))
        for count in (bins // 2, bins)
    )
    assert fine < min(0.01, coarse)


def test_different_starts_reach_the_prototypes_equilibrium():
    starts = [RAIN, *(sbrp.Gamma(water=RAIN.water, radius=r, nu=10) for r in (0.5e-3, 2e-3))]
    runs = [sbrp.simulate(start, HALL, duration=7200, every=600) for start in starts]
    for run in runs:
        assert run.mass_weighted_diameter[-1] == pytest.approx(1.926e-3, rel=0.05)
        assert run.rain_number[-1] == pytest.approx(6954, rel=0.05)
        difference = run.spectra.water[-1] - runs[0].spectra.water[-1]
        assert np.abs(difference).sum() < 1e-3 * RAIN.water


@pytest.mark.filterwarnings("ignore:With 'straub'")
def test_straubs_growth_is_that_of_binmod1d():
    run = sbrp.simulate(RAIN, "hall:breakup=straub", "lfm", 600, 300)
    np.testing.assert_allclose(run.mass_weighted_diameter[1:], [2.927e-3, 3.504e-3], rtol=0.01)
    np.testing.assert_allclose(run.reflectivity_dbz[1:], [52.97, 55.01], atol=0.2)


def test_spontaneous_breakup_lets_straubs_rain_settle():
    run = sbrp.simulate(RAIN, "hall:breakup=straub:spontaneous=true", "lfm", 7200)
    assert run.mass_weighted_diameter[-1] == pytest.approx(3.56e-3, rel=0.02)


@pytest.mark.filterwarnings("ignore::sbrp_core.SbrpWarning")
@settings(max_examples=25)
@given(
    law=st.sampled_from(["true", "straub:spontaneous=true", "feingold", "srivastava"]),
    solver=st.sampled_from(["lfm", "bott"]),
    dt=st.floats(0.1, 1000),
    water=st.floats(1e-8, 2e-2),
    radius=st.floats(10e-6, 4e-3),
)
def test_water_is_kept_and_nothing_goes_negative_at_any_step(law, solver, dt, water, radius):
    method = sbrp.make_solver(solver, dt=dt, bins_per_doubling=1)
    start = sbrp.Gamma(water=water, radius=radius)
    run = sbrp.simulate(start, f"hall:breakup={law}", method, 60 * dt, 12 * dt)
    np.testing.assert_allclose(run.cloud_water + run.rain_water, water, rtol=1e-12)
    assert run.spectra.water.min() >= 0


def test_bott_keeps_its_water_over_hours():
    run = sbrp.simulate(RAIN, HALL, "bott:bins_per_doubling=2", 4 * 3600, 3600)
    np.testing.assert_allclose(run.cloud_water + run.rain_water, RAIN.water, rtol=1e-12)


def test_a_heavy_shaft_lands_each_methods_equilibrium():
    shaft = sbrp.make_column("rainshaft", rain=RAIN, base=3000, depth=500, layer=100, steady=True)
    bins, bulk = (
        sbrp.simulate(shaft, HALL, method, 1200) for method in ("lfm:bins_per_doubling=2", "sb2006")
    )
    # The prototype's on this grid, and that of Seifert and Beheng's paper.
    assert bins.mass_weighted_diameter[-1, 0] == pytest.approx(1.82e-3, rel=0.05)
    assert 2 * sbrp.drop_radius(bulk.moments.rain_mass[-1, 0]) == pytest.approx(0.9e-3, rel=0.05)


def test_a_steady_shaft_lands_the_flux_of_its_rain():
    rain = sbrp.GammaDiameter(water=1e-3, radius=600e-6, mu=3)
    options = {"base": 530, "depth": 500, "layer": 100, "collisions": False, "steady": True}
    run = sbrp.simulate(sbrp.make_column("rainshaft", rain=rain, **options), "hall", "lfm", 900)
    assert run.surface_rain[-1] == pytest.approx(rain.rain_rate, rel=0.005)
    held = run.cloud_path + run.rain_path + run.vapour_path + run.accumulated_rain
    np.testing.assert_allclose(held - run.supplied_water, held[0], rtol=1e-12)


def test_sb2006_has_its_papers_breakup_only_with_a_law():
    diameter = np.array([0.3e-3, 0.5e-3, 0.9e-3, 1.2e-3])
    state = sbrp.BulkState(0, 0, 1e-3 / sbrp.drop_mass(diameter / 2), 1e-3)
    scheme = sbrp.make_scheme("sb2006")
    rates = scheme.rates(state, HALL)
    phi = rates.rain_number_tendency / rates.rain_self_collection
    np.testing.assert_allclose(phi, [-1, -0.4, 0, 1.98743], atol=1e-5)
    assert not scheme.rates(state, sbrp.make_kernel("hall")).breakup_raindrops.any()


@pytest.mark.parametrize("dt", [1, 60, 600])
@pytest.mark.parametrize("radius", [0.2e-3, 1e-3, 4e-3])
def test_sb2006_settles_at_its_papers_diameter(dt, radius):
    start = sbrp.Gamma(water=3e-3, radius=radius)
    run = sbrp.simulate(start, HALL, f"sb2006:dt={dt}", 36000, 3600)
    assert 2 * sbrp.drop_radius(run.moments.rain_mass[-1]) == pytest.approx(0.9e-3, rel=0.01)
    assert "breakup_raindrops" in run.to_xarray()


@pytest.mark.parametrize("method", ["lfm:bins_per_doubling=2", "sb2006"])
def test_a_run_without_breakup_warns_only_where_it_would_matter(method):
    def shaft(rain, kernel="hall", **options):
        column = sbrp.make_column("rainshaft", rain=rain, base=3000, layer=250, **options)
        sbrp.simulate(column, kernel, method, 600)

    with pytest.warns(sbrp.SbrpWarning, match="would break up.*breakup=true"):
        shaft(RAIN)
    with warnings.catch_warnings(action="error"):
        shaft(RAIN, HALL)
        shaft(RAIN, collisions=False)
        shaft(sbrp.MarshallPalmer("2 mm/h"))
        young = sbrp.simulate(RAIN, "hall", method, 10)
    with pytest.warns(sbrp.SbrpWarning, match="would break up"):
        young.resume(1800)

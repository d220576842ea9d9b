"""The Galerkin solver's answers, against exact solutions, converged values and the flux method."""

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core import Binned, Gamma, Lognormal, drop_mass, simulate

RADII = np.geomspace(0.5e-6, 9e-3, 1500)
FINE = "galerkin:tolerance=1e-4"


def spectrum_error(run, kernel, cloud):
    exact = kernel.exact_mass_density(cloud, run.time[-1], RADII)
    miss = np.abs(run.spectra[-1].mass_density(RADII) - exact)
    return np.trapezoid(miss, np.log(RADII)) / cloud.water


def assert_conserves(run, water):
    np.testing.assert_allclose(run.cloud_water + run.rain_water, water, rtol=1e-12)
    assert run.spectra.water.min() >= 0
    assert run.spectra.number.min() >= 0


class Wrapped(sbrp.CollisionKernel):
    """A user's kernel, which declares no jumps."""

    def __init__(self, function):
        self.function = function

    def evaluate(self, x, y):
        return self.function(x, y)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-4, 1e-5])
def test_golovin_spectrum_is_within_the_tolerance(standard_cloud, tolerance):
    kernel = sbrp.make_kernel("golovin")
    run = simulate(standard_cloud, kernel, f"galerkin:tolerance={tolerance}", 3600, 1800)
    assert spectrum_error(run, kernel, standard_cloud) < 1.2 * tolerance
    assert_conserves(run, standard_cloud.water)


@pytest.mark.parametrize(("name", "duration"), [("constant", 3600), ("product", 3000)])
def test_other_exact_solutions(standard_cloud, name, duration):
    kernel = sbrp.make_kernel(name)
    run = simulate(standard_cloud, kernel, FINE, duration)
    assert spectrum_error(run, kernel, standard_cloud) < 3e-4
    for order in (0, 2):
        exact = kernel.exact_moment(standard_cloud, run.time, order)
        np.testing.assert_allclose(run.moment(order), exact, rtol=2e-4)


@pytest.mark.parametrize(("solver", "share"), [("galerkin", 3e-4), (FINE, 1e-4)])
@pytest.mark.parametrize(("nu", "t10", "t50"), [(0, 1812.2, 2253.8), (3, 3661.7, 4378.1)])
def test_converged_hall_onsets(solver, share, nu, t10, t50):
    run = simulate(Gamma(1e-3, 10e-6, nu), "hall", solver, 4800, 60, until=0.6)
    assert [run.onset(0.1), run.onset(0.5)] == pytest.approx([t10, t50], rel=share)


@pytest.mark.filterwarnings("ignore:.*left the top of the grid")
@pytest.mark.parametrize(
    ("cloud", "kernel"),
    [
        (Gamma(1e-3, 7e-6, 2), "long"),  # of all these, the most sensitive to the tail
        (Gamma(1e-3, 8.5e-6, 4), "long"),
        (Gamma(1e-3, 20e-6, 4), "hall"),
        (Gamma(1e-3, 12e-6, 1), "ayala-wang"),
        (Gamma(1e-3, 14e-6, 10), "hall"),
        (Gamma(1e-3, 5e-6, 0), "hall"),
    ],
    ids=str,
)
def test_default_onset_is_converged(cloud, kernel):
    usual, fine = (
        simulate(cloud, kernel, solver, 4e4, 60, until=0.2) for solver in ("galerkin", FINE)
    )
    assert usual.onset() == pytest.approx(fine.onset(), rel=1e-3)


@pytest.mark.parametrize(
    ("cloud", "duration"),
    [
        (Lognormal(1e-3, 15e-6, 1.1), 1560),
        (Gamma(1e-3, 8e-6, 2) + Gamma(1e-5, 60e-6, 2), 780),
        (Binned(np.array([6, 10, 12, 16, 18, 22]) * 1e-6, [1e8, 0, 5e7, 0, 5e6]), 1200),
    ],
    ids=["narrow", "drizzle", "gaps"],
)
def test_agrees_with_the_flux_method(cloud, duration):
    ours = simulate(cloud, "hall", "galerkin", duration, 30)
    flux = simulate(cloud, "hall", "lfm:bins_per_doubling=16,dt=0.5,smallest=1um", duration, 30)
    assert ours.onset() == pytest.approx(flux.onset(), rel=5e-3)
    np.testing.assert_allclose(ours.cloud_number, flux.cloud_number, rtol=5e-3)
    assert_conserves(ours, cloud.water)


@pytest.mark.filterwarnings("ignore:The starting spectrum is not resolved")
@pytest.mark.parametrize("edges", [(14e-6, 15e-6), (39e-6, 40e-6), (15e-6, 15.001e-6)])
def test_one_filled_bin_starts_as_given(edges):
    cloud = Binned(edges, [1e-3 / drop_mass(edges[1])])
    run = simulate(cloud, "hall", "galerkin", 600)
    assert run.rain_water[0] == run.rain_number[0] == 0
    assert run.cloud_number[0] == pytest.approx(cloud.number, rel=1e-10)
    assert_conserves(run, cloud.water)


def test_each_bin_has_its_mean_mass_between_its_edges(standard_cloud):
    spectra = simulate(standard_cloud, "long-efficiency", "galerkin", 3600).spectra
    masses = drop_mass(spectra.edges)
    assert (spectra.water >= spectra.number * masses[:-1] * (1 - 1e-9) - 1e-100).all()
    assert (spectra.water <= spectra.number * masses[1:] * (1 + 1e-9) + 1e-100).all()


def test_no_false_tail_runs_ahead():
    """Second and third moments at 10, 20 and 30 minutes, which the far tail decides."""

    def tail(solver):
        run = simulate(Gamma(1e-3, 9.3e-6), "hall", solver, 1800, 600)
        return np.array([run.moment(2)[1:], run.moment(3)[1:]])

    converged = tail("galerkin:tolerance=1e-5")
    np.testing.assert_allclose(converged, tail("lfm:bins_per_doubling=32,dt=0.25"), rtol=0.035)
    # The rest are differences as measured, in percent, and as docs/validation.md gives them.
    default = 100 * (tail("galerkin") / converged - 1)
    np.testing.assert_allclose(default, [[0, 0, -2.0], [0, -6.2, -8.9]], atol=0.3)
    # Hall's rows in the tables of Wang, Xue and Grabowski (2007).
    published = [[7.184e-15, 7.999e-15, 7.827e-14], [8.282e-26, 3.801e-25, 2.531e-21]]
    theirs = 100 * (published / converged - 1)
    np.testing.assert_allclose(theirs, [[0, -0.1, -7.9], [0, -7.6, -17.5]], atol=0.3)


@pytest.mark.filterwarnings("ignore:.*left the top of the grid")
@pytest.mark.parametrize("solver", ["galerkin", "galerkin:largest=200um"])
@pytest.mark.parametrize("threshold", [40e-6, 27.3e-6])
def test_rates_are_the_slopes_of_the_moments(solver, threshold):
    run = simulate(Gamma(1e-3, 15e-6), "hall", solver, 1200, 2, threshold=threshold)
    for name in ("cloud_number", "cloud_water", "rain_number", "rain_water"):
        # At time zero the threshold lies among the ripples ahead of the tail, which are not shown.
        moment, rate = getattr(run, name)[1:], getattr(run.rates, f"{name}_tendency")[1:]
        simpson = 2 / 3 * (rate[:-2] + 4 * rate[1:-1] + rate[2:])
        change = moment[2:] - moment[:-2]
        np.testing.assert_allclose(change, simpson, atol=1e-6 * np.abs(change).max())


def test_each_rate_for_a_constant_kernel():
    """For an exponential spectrum the integrals over cloud and rain have closed forms."""
    cloud, a = Gamma(1e-3, 30e-6), 2e-10
    rates = simulate(cloud, sbrp.make_kernel("constant", a=a), "galerkin", 0).rates
    split = (40 / 30) ** 3
    rain, pairs = np.exp(-split), a * cloud.number**2
    merged_into_cloud = (1 - (1 + split) * rain) / 2
    merged_into_rain = (1 - rain) ** 2 / 2 - merged_into_cloud
    cloud_water = cloud.water * (1 - (1 + split) * rain)
    kept_water = cloud.water * (1 - (1 + split + split**2 / 2) * rain)
    expected = {
        "cloud_self_collection": pairs * merged_into_cloud,
        "autoconversion_raindrops": pairs * merged_into_rain,
        "autoconversion_droplets": 2 * pairs * merged_into_rain,
        "autoconversion": a * cloud.number * ((1 - rain) * cloud_water - kept_water),
        "accretion": a * cloud.number * rain * cloud_water,
        "accretion_droplets": pairs * rain * (1 - rain),
        "rain_self_collection": pairs * rain**2 / 2,
    }
    assert {name: getattr(rates, name)[0] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_output_interval_changes_nothing_beyond_the_tolerance(standard_cloud):
    often, once = (simulate(standard_cloud, "hall", "galerkin", 2400, every) for every in (5, 2400))
    for name in ("cloud_number", "cloud_water", "rain_number", "rain_water"):
        assert getattr(once, name)[-1] == pytest.approx(getattr(often, name)[-1], rel=1e-3)


def test_resuming_is_exact(standard_cloud):
    whole = simulate(standard_cloud, "hall", "galerkin", 3600, 600)
    parts = simulate(standard_cloud, "hall", "galerkin", 1800, 600).resume(1800)
    np.testing.assert_array_equal(parts.spectra.water, whole.spectra.water)


@pytest.mark.parametrize("vectors", ["portable", "avx2"])
def test_narrower_vectors_give_the_same_answer(standard_cloud, monkeypatch, vectors):
    widest = simulate(standard_cloud, "hall", "galerkin")
    monkeypatch.setenv("SBRP_VECTORS", vectors)
    narrower = simulate(standard_cloud, "hall", "galerkin")
    np.testing.assert_allclose(narrower.spectra.water, widest.spectra.water, atol=1e-14)


@pytest.mark.parametrize("threshold", [40e-6, 50.1e-6])
def test_undeclared_jump_is_found(standard_cloud, threshold):
    long = sbrp.make_kernel("long")
    declared, hidden = (
        simulate(standard_cloud, kernel, "galerkin", 2100, threshold=threshold)
        for kernel in (long, Wrapped(long))
    )
    assert hidden.onset() == pytest.approx(declared.onset(), rel=1e-5)
    assert threshold in hidden.spectra.edges


def test_jump_along_a_ratio_of_sizes(standard_cloud):
    hall = sbrp.make_kernel("hall")
    kernel = Wrapped(lambda x, y: hall(x, y) * np.where(np.abs(np.log(x / y)) < 1.6, 3, 1))
    usual, fine = (simulate(standard_cloud, kernel, solver, 1500) for solver in ("galerkin", FINE))
    assert usual.onset() == pytest.approx(fine.onset(), rel=2e-3)


def test_zero_kernel_freezes_the_spectrum(standard_cloud):
    water = simulate(standard_cloud, "constant:a=0", "galerkin").spectra.water
    assert (water == water[0]).all()


def test_empty_cloud_stays_empty():
    run = simulate(Gamma(0, 10e-6), "golovin", "galerkin")
    assert not run.spectra.water.any()
    assert not run.rates.autoconversion.any()


@pytest.mark.filterwarnings("ignore:.*left the top of the grid")
@pytest.mark.parametrize(
    ("cloud", "kernel", "duration"),
    [
        (Gamma(1e-3, 10e-6), "long", 36000),
        (Gamma(1e-3, 10e-6), "hall", 864000),
        (Gamma(5e-3, 500e-6), "hall", 3600),
    ],
    ids=["long-for-hours", "hall-for-days", "heavy-rain"],
)
def test_long_and_stiff_runs(cloud, kernel, duration):
    run = simulate(cloud, kernel, "galerkin", duration)
    assert_conserves(run, cloud.water)
    assert (np.diff(run.cloud_number + run.rain_number) < 0).all()
    assert run.rain_fraction[-1] > 0.999


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_traces_at_the_top_of_the_grid_do_not_shorten_the_steps(tolerance):
    solver = sbrp.make_solver("galerkin", tolerance=tolerance)
    evolution = solver.prepare(Gamma(1e-3, 7e-6, 2), sbrp.make_kernel("long"), 40e-6)
    evolution.advance(evolution.start, 5400)
    assert evolution.advance.loop.steps < 500


def test_gel_leaves_through_the_top(standard_cloud):
    kernel = sbrp.make_kernel("product")
    gelation = 0.5 / (kernel.c * standard_cloud.water * drop_mass(standard_cloud.radius))
    with pytest.warns(sbrp.SbrpWarning, match="left the top"):
        run = simulate(
            standard_cloud, kernel, "galerkin:largest=2mm", 1.2 * gelation, gelation / 20
        )
    assert run.overflow_water[19] < 1e-6 * standard_cloud.water
    assert run.overflow_water[21] > 1e-2 * standard_cloud.water
    assert_conserves(run, standard_cloud.water)


def test_water_outside_the_grid_is_kept_and_reported(standard_cloud):
    with pytest.warns(sbrp.SbrpWarning, match="cuts off"):
        run = simulate(standard_cloud, "hall", "galerkin:smallest=5um", 600)
    assert_conserves(run, standard_cloud.water)


def test_endless_run_is_given_up(standard_cloud):
    with pytest.raises(sbrp.InputError, match="gave up"):
        simulate(standard_cloud, "constant:a=1e300", "galerkin:tolerance=0.1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("tolerance=0", "tolerance"),
        ("smallest=1mm,largest=1mm", "twice smallest"),
        ("tolerance=1e-6,smallest=1e-10,largest=1e3", "limit is 400"),
    ],
)
def test_impossible_options(standard_cloud, options, message):
    with pytest.raises(sbrp.InputError, match=message):
        simulate(standard_cloud, "golovin", f"galerkin:{options}")

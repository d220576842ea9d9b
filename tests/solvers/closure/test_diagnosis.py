import attrs
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import integrate

import sbrp_core as sbrp
from sbrp_solvers.closure import diagnose

MOMENTS = ("cloud_number", "cloud_water", "rain_number", "rain_water")


@attrs.frozen
class Unregistered(sbrp.CollisionKernel):
    def evaluate(self, x, y):
        return 2.0 * (x + y)


@pytest.fixture(scope="module")
def hall(hall_run):
    return diagnose(hall_run)


def test_longs_hour_has_the_statistics_of_an_independent_solver(long_run):
    found = diagnose(long_run)
    series = [found.processes[name] for name in ("1nf", "1np", "1mf", "1mp")]
    assert [it.mean for it in series] == pytest.approx([0.482, -0.463, 0.438, -0.420], abs=1e-3)
    assert [it.variation for it in series] == pytest.approx([0.003, -0.006, 0.04, -0.05], rel=0.2)
    shares = [found.geometric["b"], found.geometric["a"], found.effective["b"]]
    assert [it.mean for it in shares] == pytest.approx([3.7e-4, 1.4e-5, 0.45], rel=0.06)
    assert [it.variation for it in shares] == pytest.approx([0.87, 0.88, 0.85], rel=0.04)


@pytest.mark.parametrize(
    ("solver", "tolerance"), [("galerkin", 2e-3), ("lfm:bins_per_doubling=16", 0.02)]
)
def test_true_rates_add_up_to_the_runs_own_tendencies(solver, tolerance):
    run = sbrp.simulate(sbrp.Gamma(water=1e-3, radius=15e-6), "hall", solver, 900, every=10)
    found = diagnose(run)
    for name in MOMENTS:
        own = np.gradient(getattr(run, name), run.time, edge_order=2)
        miss = getattr(found.rates, f"{name}_tendency") - own
        assert np.abs(miss).max() < tolerance * np.abs(own).max(), name
        assert found.budget[name]["sum"] == pytest.approx(found.budget[name]["run"], tolerance)


def test_quadrature_agrees_with_a_solvers_own_rates(hall_run, hall):
    integrated = diagnose(attrs.evolve(hall_run, rates=None))
    assert (hall.rates_from, integrated.rates_from) == ("solver", "quadrature")
    for ours, own in zip(attrs.astuple(integrated.rates), attrs.astuple(hall.rates), strict=True):
        assert np.abs(ours - own).max() <= 2e-4 * own.max()


def test_nine_reduce_to_five_as_the_paper_combines_them(hall):
    x = {name: series.values for name, series in hall.processes.items()}
    for region in "12":
        number = 2 * x[f"{region}nf"] + x[f"{region}np"]
        water = x[f"{region}nf"] + x[f"{region}mf"] + x[f"{region}mp"]
        np.testing.assert_allclose(hall.geometric[f"{region}n"].values, number, atol=1e-15)
        np.testing.assert_allclose(hall.geometric[f"{region}m"].values, water, atol=1e-15)


def test_effective_values_make_the_closure_give_the_true_rates(hall_run, hall):
    at = 30
    state = sbrp.BulkState(*(getattr(hall_run, name)[at] for name in MOMENTS))
    options = {name: hall.effective[name].values[at] for name in "abs"}
    rates = sbrp.make_scheme("sbrp", sampling="spread", **options).rates(state, hall_run.kernel)
    for name in ("autoconversion", "autoconversion_raindrops", "rain_self_collection"):
        np.testing.assert_allclose(getattr(rates, name), getattr(hall.rates, name)[at], 1e-9)


def test_with_a_constant_kernel_effective_values_are_the_geometric_ones():
    found = diagnose(
        sbrp.simulate(sbrp.Gamma(water=1e-3, radius=25e-6), "constant", "lfm", 600, 150)
    )
    for name in ("a", "b", "1n", "2n", "1m", "2m"):
        np.testing.assert_allclose(found.effective[name].values, found.geometric[name].values, 1e-4)
    np.testing.assert_allclose(found.processes["4nc"].values, 0.25, 1e-9)


def test_effective_number_constraint_shows_the_kernels_truncation(long_run):
    """An exponential cloud under x² + y² collides twice as often as drops of its mean mass."""
    residuals = diagnose(long_run).constraints["effective"]
    assert residuals["number"].values[0] == pytest.approx(1 - 2, abs=2e-3)


def test_compatibility_conditions_are_the_weighted_fluctuations(hall_run, hall):
    spectrum, top = hall_run.spectra[40], hall_run.spectra.edges[-1]
    for name, low, high in (("cloud", 1e-8, 40e-6), ("rain", 40e-6, top)):
        radii = np.geomspace(low, high, 20_001)
        x = sbrp.drop_mass(radii)
        n = spectrum.mass_density(radii) / (3 * x**2)
        delta = n - integrate.trapezoid(n, x) / (x[-1] - x[0])
        weighted = integrate.trapezoid(x * delta, x)
        assert hall.compatibility[name].values[40] == pytest.approx(weighted, rel=1e-3)


def test_both_readings_of_figure_2_for_an_exact_solution(standard_cloud):
    """Under Golovin's kernel the droplets thin as exp(−b L t) until rain appears."""
    found = diagnose(sbrp.simulate(standard_cloud, "golovin", duration=200, every=10))
    decay = np.exp(-1.5e-3 * found.run.time) / (-np.expm1(-0.3) / 0.3)
    np.testing.assert_allclose(found.departures["cloud_number"], decay - 1, atol=1e-3)
    np.testing.assert_allclose(found.step_changes["cloud_number"], -1.5e-3 * decay, rtol=2e-3)


def test_a_loaded_result_gives_the_same_diagnosis_once_it_has_its_kernel(standard_cloud, tmp_path):
    run = sbrp.simulate(standard_cloud, Unregistered(), "lfm", duration=600, every=200)
    run.save(tmp_path / "run.nc")
    loaded = sbrp.load(tmp_path / "run.nc")
    with pytest.raises(sbrp.InputError, match="kernel="):
        diagnose(loaded)
    again = diagnose(loaded, kernel=Unregistered())
    assert again.effective["b"].mean == pytest.approx(diagnose(run).effective["b"].mean, 1e-9)
    with pytest.warns(sbrp.SbrpWarning, match="made with the kernel unregistered, not golovin"):
        other = diagnose(loaded, kernel="golovin")
    np.testing.assert_allclose(other.rates.accretion, 0.75 * again.rates.accretion)


def test_point_sampling_of_hall_has_no_effective_values_and_says_so(hall_run):
    with pytest.warns(sbrp.SbrpWarning, match="spread sampling"):
        found = diagnose(hall_run, sampling="point")
    assert np.isnan([found.effective[name].mean for name in "abs"]).all()


@pytest.mark.parametrize("solver", ["lfm", "galerkin"])
@pytest.mark.parametrize(
    ("cloud", "duration", "defined"),
    [
        (sbrp.Gamma(water=0, radius=10e-6), 60, []),
        (sbrp.Gamma(water=1e-4, radius=4e-6, nu=3), 60, ["b"]),
        (sbrp.Gamma(water=1e-3, radius=10e-6), 0, ["b"]),
        (sbrp.Binned([200e-6, 300e-6], [1e3]), 60, ["s"]),
    ],
    ids=["empty", "no rain", "one output", "no cloud"],
)
def test_missing_classes_leave_their_values_undefined(solver, cloud, duration, defined):
    found = diagnose(sbrp.simulate(cloud, "long", solver, duration, every=30))
    assert [name for name in "bs" if not np.isnan(found.effective[name].mean)] == defined
    assert np.isfinite([list(changes.values()) for changes in found.budget.values()]).all()


def test_the_figure_shows_the_diagnosed_series(hall):
    figure = hall.plot()
    lines = {line.get_label(): line.get_ydata() for axes in figure.axes for line in axes.lines}
    pyplot.close(figure)
    np.testing.assert_array_equal(lines["$b$, effective"], hall.effective["b"].values)
    np.testing.assert_array_equal(lines["rain self-collection"], hall.rates.rain_self_collection)


@pytest.mark.parametrize(
    ("kernel", "sampling"), [("product", "point"), ("pinsky", "spread"), ("ayala-wang", "spread")]
)
def test_sampling_is_spread_where_equal_drops_hardly_collide(standard_cloud, kernel, sampling):
    assert diagnose(sbrp.simulate(standard_cloud, kernel, duration=0)).sampling == sampling


def test_what_is_not_a_spectral_run_is_refused(standard_cloud, hall_run):
    with pytest.raises(sbrp.InputError, match="needs spectra"):
        diagnose(
            sbrp.simulate(standard_cloud, "long", sbrp.make_scheme("sbrp"), duration=10, every=10)
        )
    with pytest.raises(sbrp.InputError, match="load"):
        diagnose("run.nc")
    with pytest.raises(sbrp.InputError, match="point, spread"):
        diagnose(hall_run, sampling="wide")


def test_a_kernel_is_told_from_the_runs_by_its_values_and_not_its_label(standard_cloud):
    class Sum(sbrp.CollisionKernel):
        def __init__(self, factor):
            self.factor = factor

        def evaluate(self, x, y):
            return 1.5 * self.factor * (x + y)

    run = sbrp.simulate(standard_cloud, Sum(1), duration=60)
    assert diagnose(run, kernel=Sum(1)).rates_from == "solver"
    assert diagnose(run, kernel="golovin:b=1.5").rates_from == "solver"
    with pytest.warns(sbrp.SbrpWarning, match="whose values differ"):
        other = diagnose(run, kernel=Sum(5))
    np.testing.assert_allclose(
        other.rates.cloud_self_collection, 5 * run.rates.cloud_self_collection, rtol=1e-3
    )
    run.kernel.factor = 5
    with pytest.warns(sbrp.SbrpWarning, match="whose values differ"):
        diagnose(run)


def test_a_result_without_a_fingerprint_warns_only_of_another_kernel(hall_run, tmp_path):
    hall_run.save(tmp_path / "run.nc")
    loaded = sbrp.load(tmp_path / "run.nc")
    old = attrs.evolve(loaded, case=attrs.evolve(loaded.case, fingerprints={}))
    assert diagnose(old, kernel="hall").rates_from == "solver"
    with pytest.warns(sbrp.SbrpWarning, match="may not have the values of golovin"):
        diagnose(old, kernel="golovin")

"""The closure with eight moments: what holds whatever the fit, and the shipped fits' skill."""

import itertools
import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import optimize

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration import MultimomentCalibration, calibrate_multimoment
from sbrp_solvers.fitting import _cases
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS, shipped_path
from sbrp_solvers.fitting._optimiser import Gradient, Objective, descend
from sbrp_solvers.fitting._reference import Cloud, solve
from sbrp_solvers.learned._integrals import Integrals
from sbrp_solvers.learned._moments import EIGHT_MOMENTS

HALL = sbrp.make_kernel("hall")
SCHEME = sbrp.make_scheme("multimoment")
EXTRA = SCHEME.extra_moments
STORED = Path(__file__).parents[2] / "data" / "stored"
RAINING = sbrp.Gamma(1e-3, 14e-6, nu=2) + sbrp.Gamma(1e-4, 150e-6)


def state_of(spectrum):
    return sbrp.BulkState.from_spectrum(spectrum, extra=EXTRA)


def from_rows(rows):
    return sbrp.BulkState(*rows[:4], extra=dict(zip(EXTRA, rows[4:], strict=True)))


def scrambled(count, decades):
    """What a host's advection might leave, and far worse."""
    factors = 10 ** np.random.default_rng(0).uniform(-decades, decades, (8, count))
    factors[[1, 3]] = np.minimum(factors[[1, 3]], 5)
    factors[0, 0] = max(factors[0, 0], 1)
    factors[4:, ::7] *= -1
    return from_rows(np.c_[state_of(RAINING).rows] * factors)


def test_the_quadrature_gives_the_exact_coefficients_of_golovins_kernel():
    integrals = Integrals(sbrp.make_kernel("golovin", b=1.5), EIGHT_MOMENTS)
    drops = sbrp.Gamma(1e-3, 9e-6, nu=3) + sbrp.Gamma(1e-4, 400e-6, nu=3)
    found = integrals.coefficients(drops.mass_density(integrals.radii)[None])
    assert found["cloud_collisions"][[0, 3], 0] == pytest.approx([1.5, 3], rel=1e-3)
    assert found["rain_collisions"][:, 0] == pytest.approx([1.5, 3], rel=1e-3)
    assert found["accretion"][1, 0] == pytest.approx(1.5, rel=1e-3)


def test_the_quadratures_autoconversion_is_the_solvers():
    cloud, integrals = sbrp.Gamma(1e-3, 16e-6, nu=1), Integrals(HALL, EIGHT_MOMENTS)
    density = cloud.mass_density(integrals.radii)[None]
    moments = integrals.moments(density)[:, 0]
    found = integrals.coefficients(density)["cloud_collisions"][1, 0] * moments[1] * moments[6]
    run = sbrp.simulate(cloud, HALL, "galerkin:tolerance=1e-4", 1)
    assert found == pytest.approx(run.rates.autoconversion[0], rel=0.03)


def test_repaired_moments_are_those_of_some_spectrum():
    cloud, rain = EIGHT_MOMENTS.classes(
        EIGHT_MOMENTS.scaled(SCHEME.step(scrambled(40, 2), HALL, 30).rows)
    )
    for category, moments, sizes in (
        ("cloud", cloud, np.append(np.geomspace(1e-9, 1, 6000), 0)),
        ("rain", rain, np.geomspace(1, 1e9, 6000)),
    ):
        powers = sizes ** np.c_[EIGHT_MOMENTS.orders[category]].T
        for wanted in np.transpose(moments):
            basis = powers / wanted[:, None]
            # Non-negative numbers of drops at these sizes that have these moments.
            basis /= np.linalg.norm(basis, axis=0)
            assert optimize.nnls(basis, np.ones(len(wanted)), maxiter=9999)[1] < 2e-3


def test_the_repair_leaves_real_spectra_alone():
    for spectrum in RAINING, sbrp.Lognormal(1e-3, 22e-6, 1.5), sbrp.Gamma(1e-3, 5e-6, 30) + RAINING:
        state = state_of(spectrum)
        np.testing.assert_allclose(SCHEME.realizable(state).rows, state.rows, rtol=1e-12)


@pytest.mark.parametrize("dt", [0, 1, 600, 1e6])
def test_any_step_keeps_water_and_signs_from_any_state(dt):
    state = scrambled(2000, 12)
    later = SCHEME.step(state, HALL, dt)
    assert np.isfinite(later.rows).all()
    assert np.min(later.rows) >= 0
    total = state.cloud_water + state.rain_water
    np.testing.assert_allclose(later.cloud_water + later.rain_water, total, rtol=1e-14)


def test_rates_scale_with_the_square_of_the_amount():
    rows = np.array(state_of(RAINING).rows)
    usual, scaled = (attrs.astuple(SCHEME.rates(from_rows(it * rows), HALL)) for it in (1, 0.03))
    np.testing.assert_allclose(scaled, 0.03**2 * np.array(usual), rtol=1e-10)


def test_a_class_acts_only_through_its_own_processes():
    rows = np.array(state_of(RAINING).rows)
    in_cloud = np.array([1, 1, 0, 0, 1, 1, 1, 0])
    both, cloud, rain = (
        SCHEME.rates(from_rows(rows * it), HALL) for it in (1, in_cloud, 1 - in_cloud)
    )
    assert cloud.autoconversion == both.autoconversion > 0
    assert rain.rain_self_collection == both.rain_self_collection > 0
    assert cloud.accretion == rain.accretion == rain.autoconversion == 0


def test_rates_are_smooth_and_bounded():
    radii = np.geomspace(1e-6, 38e-6, 400)
    rows = np.transpose([state_of(sbrp.Gamma(1e-3, it, 1) + RAINING.second).rows for it in radii])
    for rate in attrs.astuple(SCHEME.rates(from_rows(rows), HALL))[:7]:
        assert np.abs(np.diff(np.log(rate), 2)).max() < 0.1
    wild = scrambled(2000, 12)
    rates, cloud = SCHEME.rates(wild, HALL), wild.cloud_water
    # The kernel over the larger drop's mass bounds the rates of any real spectrum.
    masses = sbrp.drop_mass(np.geomspace(1e-6, 5e-3, 200))
    most = (HALL.table(masses) / np.maximum.outer(masses, masses)).max()
    assert (rates.autoconversion <= 4 * most * cloud**2).all()
    assert (rates.accretion <= 2 * most * cloud * wild.rain_water).all()


def test_growth_is_that_of_the_bins_at_any_step():
    column = sbrp.make_column("kid", droplets=1e8, collisions=False, falling=False, layer=200)
    drops = sbrp.simulate(column, HALL, "lfm:bins_per_doubling=8,largest=1mm", 720, 720).spectra_at(
        1300
    )[-1]
    for dt in 2, 30:
        run = sbrp.simulate(attrs.evolve(column, dt=dt), HALL, f"multimoment:dt={dt}", 720, 720)
        for moment in EXTRA[:2]:
            assert run.moments.extra[moment][-1, 6] == pytest.approx(
                drops.moment(moment.order), rel=0.05
            )


@pytest.mark.parametrize("kernel", SHIPPED_KERNELS)
def test_shipped_closures_track_boxes_of_each_shape(kernel):
    random, errors = np.random.default_rng(7), []
    for _ in range(3):
        radius, nu, sigma, share = random.uniform([8e-6, 0, 1.15, 0.05], [17e-6, 8, 1.4, 0.4])
        for cloud in (
            sbrp.Gamma(1e-3, radius, nu),
            sbrp.Lognormal(1e-3, radius, sigma),
            sbrp.Gamma(1e-3 * (1 - share), 0.7 * radius, nu)
            + sbrp.Gamma(1e-3 * share, 1.3 * radius, 4),
            sbrp.Gamma(1e-3, radius, nu) + sbrp.Gamma(2e-5 * share, 80e-6, 1),
        ):
            bins, bulk = (
                sbrp.simulate(cloud, kernel, it, until=0.55) for it in ("galerkin", SCHEME)
            )
            errors += [bulk.onset(it) / bins.onset(it) - 1 for it in (0.1, 0.5)]
    assert np.median(np.abs(errors)) < 0.015
    assert np.abs(errors).max() < 0.08


@pytest.mark.filterwarnings("ignore:.*left the top of the grid")
@pytest.mark.filterwarnings("ignore:In this run the .* of the rain")
@pytest.mark.parametrize("cloud", [sbrp.Gamma(1e-3, 6.7e-6, 1.5), sbrp.Gamma(1e-3, 8e-6, 3)])
def test_small_droplets_do_not_rain_early_under_longs_kernel(cloud):
    bins, bulk = (sbrp.simulate(cloud, "long", it, until=0.55) for it in ("galerkin", SCHEME))
    assert bulk.onset(0.1) == pytest.approx(bins.onset(0.1), rel=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", SHIPPED_KERNELS)
def test_shipped_closures_track_the_default_columns(kernel):
    kid, deck = (
        sbrp.compare(sbrp.make_column(it), kernel, ["multimoment"]).scores[0].errors
        for it in ("kid", "deck")
    )
    assert abs(kid["onset"]) < 0.06
    assert max(abs(it["total_rain"]) for it in (kid, deck)) < 0.2
    assert max(abs(it["mean_rain_path"]) for it in (kid, deck)) < 0.25


def test_a_run_says_when_it_leaves_what_was_fitted():
    with pytest.warns(sbrp.SbrpWarning, match="droplets of 5 to 25 µm"):
        sbrp.simulate(sbrp.Gamma(1e-4, 3.5e-6, 2), HALL, SCHEME, 60)
    with pytest.warns(sbrp.SbrpWarning, match="width of the cloud's spectrum"):
        sbrp.simulate(sbrp.Gamma(1e-3, 10e-6, 500), HALL, SCHEME, 60)
    with pytest.warns(sbrp.SbrpWarning, match="fall_speed"):
        sbrp.simulate(sbrp.make_column("deck", fall_speed=np.sqrt), HALL, SCHEME, 10)
    with pytest.raises(sbrp.InputError, match="calibrate --scheme multimoment --kernel pinsky"):
        sbrp.simulate(RAINING, "pinsky", SCHEME)


def test_stored_files_open_and_an_edit_is_noticed(tmp_path):
    stored = STORED / "multimoment-closure-v1.json"
    run = sbrp.load(STORED / "result-v2-multimoment.nc")
    assert list(run.moments.extra) == list(EXTRA)
    whole = sbrp.simulate(run.cloud, HALL, sbrp.make_scheme("multimoment", file=stored), 1200, 60)
    np.testing.assert_allclose(run.resume(600).rain_water, whole.rain_water, rtol=1e-6)

    data = json.loads(stored.read_text())
    data["networks"]["rain_growth"]["layer_1"][0][0] += 0.01
    (tmp_path / "edited.json").write_text(json.dumps(data))
    with pytest.raises(sbrp.InputError, match="check values"):
        MultimomentCalibration.load(tmp_path / "edited.json")
    with pytest.raises(sbrp.InputError, match="sbrp multimoment closure"):
        sbrp.make_scheme("multimoment", file=shipped_path("hall"))


@pytest.mark.slow
def test_a_brief_calibration_works_for_another_kernel_and_says_that_it_is_poor(cli):
    done = cli("calibrate --kernel pinsky --vary pressure=700:1000hPa --effort 0.02 --no-figure")
    assert "The fit is poor" in done.err
    assert "kid: onset" in done.out
    fitted = MultimomentCalibration.load("closure.json")
    assert (
        fitted.skill["multimoment"].median["accretion"] < fitted.skill["kk2000"].median["accretion"]
    )
    assert fitted.plot().axes
    cloud, scheme = sbrp.Gamma(1e-3, 12e-6, 2), "multimoment:file=closure.json"
    with pytest.warns(sbrp.SbrpWarning):
        (score,) = sbrp.compare(cloud, "pinsky:pressure=800hPa", [scheme]).scores
    assert abs(score.onset_error(0.5)) < 0.3


def test_flags_of_the_other_closure_are_refused(cli):
    assert "is for --scheme calibrated" in cli("calibrate --scheme multimoment --nu-range 1").err
    assert "is for --scheme multimoment" in cli("calibrate --effort 2").err
    assert "not sb2001" in cli("calibrate --scheme sb2001").err


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A dissipation rate")
def test_the_shipped_varied_closure_tracks_kernels_between_the_fitted_ones():
    random, errors = np.random.default_rng(11), []
    ranges = [0, 5e4, 8e-6, 0], [0.1, 1e5, 17e-6, 6]
    for dissipation, pressure, radius, nu in random.uniform(*ranges, (6, 4)):
        kernel = sbrp.make_kernel("ayala-wang", dissipation=dissipation, pressure=pressure)
        cloud = sbrp.Gamma(1e-3, radius, nu)
        bins, bulk = (sbrp.simulate(cloud, kernel, it, until=0.55) for it in ("galerkin", SCHEME))
        errors += [bulk.onset(it) / bins.onset(it) - 1 for it in (0.1, 0.5)]
    assert np.median(np.abs(errors)) < 0.015
    assert np.abs(errors).max() < 0.08


def test_options_by_cell_give_what_each_cells_kernel_gives():
    state, turbulent = state_of(RAINING), sbrp.make_kernel("ayala-wang")
    cells = from_rows(np.c_[state.rows] * np.ones(3))
    values = {"dissipation": [0, 0.013, 0.05], "pressure": [9e4, 7e4, 5.5e4]}
    together = np.array(SCHEME.step_with(cells, turbulent, 20, **values).rows)
    for cell, (dissipation, pressure) in enumerate(zip(*values.values(), strict=True)):
        kernel = sbrp.make_kernel(turbulent, dissipation=dissipation, pressure=pressure)
        np.testing.assert_allclose(together[:, cell], SCHEME.step(state, kernel, 20).rows, 1e-9)
    assert np.all(np.diff(together[3]) > 0)  # more turbulence and thinner air, more rain

    with pytest.warns(sbrp.SbrpWarning, match="pressure from 50000"):
        SCHEME.step_with(cells, turbulent, 20, pressure="300 hPa")
    with pytest.raises(sbrp.InputError, match="no reynolds by cell"):
        SCHEME.step_with(cells, turbulent, 20, reynolds=100)
    with pytest.raises(sbrp.InputError, match="for each of the"):
        SCHEME.step_with(cells, turbulent, 20, dissipation=[0, 0.01])
    with pytest.raises(sbrp.InputError, match="No closure ships"):
        SCHEME.step(state, sbrp.make_kernel(turbulent, reynolds=1000), 20)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--vary dissipation=0:0.1", "no option 'dissipation'"),
        ("--vary pressure=900:500hPa", "lowest first"),
        ("--vary pressure", "lowest and the highest"),
        ("--vary pressure=1:2m", "pressure"),
        ("--vary pressure=5e4:6e4 --vary pressure=7e4:8e4", "twice"),
        ("--vary pressure=5e4:6e4 --scheme calibrated", "is for --scheme multimoment"),
    ],
)
def test_a_bad_range_is_refused_at_once(cli, flags, words):
    done = cli(f"calibrate {flags}")
    assert done.code
    assert words in done.err


def test_a_descent_that_diverges_recovers():
    matrix = np.array([[1.0, -2.0]])

    def gradient(_):
        return Gradient(1 + float(np.sum(matrix**4)), {id(matrix): 4 * matrix**3})

    rates = np.append(np.full(60, 0.1), np.full(40, 1e4))
    descend(
        [matrix],
        [Objective(gradient, 1)],
        np.append(rates, np.full(100, 0.01)),
        np.random.default_rng(0),
        lambda _: None,
    )
    assert np.abs(matrix).max() < 1


def test_drizzle_that_outgrows_the_grid_is_not_taken_for_a_runaway_kernel():
    radii, solver = (5e-6, 25e-6), sbrp.make_solver()
    clouds = [Cloud(_cases.box(_cases.unseen(80, 3)[0], radii, 40e-6), 0, "mixed")]
    assert solve(clouds, sbrp.make_kernel("long"), solver, 40e-6, pilot=_cases.pilot(radii))
    with pytest.raises(sbrp.InputError, match="outgrows"):
        calibrate_multimoment("product")


def test_a_huge_first_gradient_does_not_stall_a_descent():
    matrix, calls = np.array([[1.0, -2.0]]), itertools.count()

    def gradient(_):
        slope = 2 * matrix if next(calls) else np.full((1, 2), -1e15)
        return Gradient(1 + float(np.sum(matrix**2)), {id(matrix): slope})

    rates = np.linspace(0.05, 0, 400)
    descend([matrix], [Objective(gradient, 1)], rates, np.random.default_rng(0), lambda _: None)
    assert np.abs(matrix).max() < 0.02

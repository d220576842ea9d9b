"""The shipped closures, as a host model and a researcher would use them."""

import dataclasses
import itertools
import pickle
import shutil

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration import Calibrated, Calibration
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS, shipped_path
from sbrp_solvers.fitting._reference import Cloud, solve
from sbrp_solvers.fitting._scores import Candidate, evaluate, skill_of
from sbrp_solvers.four_moment._calibrate import seifert_beheng
from sbrp_solvers.four_moment._closure import shipped

SEPARATION_MASS = sbrp.drop_mass(40e-6)
SCHEME = Calibrated(nu=1)


@pytest.fixture(params=SHIPPED_KERNELS, scope="module")
def kernel(request):
    return sbrp.make_kernel(request.param)


def random_states(droplets, drops, count=4000):
    random = np.random.default_rng(1)
    cloud, rain = 10 ** random.uniform([-7, -10], [-2.5, -2.5], (count, 2)).T
    radii = (np.exp(random.uniform(*np.log(span), count)) for span in (droplets, drops))
    droplet, drop = map(sbrp.drop_mass, radii)
    return sbrp.BulkState(cloud / droplet, cloud, rain / drop, rain)


def moments(state):
    return np.array(attrs.astuple(state)[:4])


def all_rates(scheme, state, kernel):
    return np.array(attrs.astuple(scheme.rates(state, kernel))[:7])  # it has no breakup


@pytest.mark.filterwarnings("ignore:.*left the top of the grid")  # Long's rain does, at the end
@pytest.mark.parametrize(("radius", "nu"), [(10e-6, 0), (13.3e-6, 2.7)])
def test_it_follows_the_spectral_solution(kernel, radius, nu):
    cloud = sbrp.Gamma(water=1.7e-3, radius=radius, nu=nu)
    (score,) = sbrp.compare(cloud, kernel, "calibrated:dt=20", duration=1800, every=20).scores
    assert score.run.method.nu == nu
    assert abs(score.onset_error(0.1)) < 0.01
    assert abs(score.onset_error(0.5)) < 0.01
    assert score.moment_errors["cloud_number"] < 0.02
    assert score.moment_errors["rain_number"] < 0.1


# The documented median and worst errors in t10. For hall, sb2001's worst is the smaller.
DRIZZLE_ERRORS = {"long": (0.021, 0.075), "hall": (0.071, 0.32), "ayala-wang": (0.029, 0.14)}


def measured_skill(candidates, spectra, kernel):
    clouds = [Cloud(spectrum, spectrum.cloud_nu(40e-6), "beyond") for spectrum in spectra]
    references = solve(clouds, kernel, sbrp.make_solver(), 40e-6)
    assert len(references) == len(spectra)
    return [skill_of(evaluate(candidate, references), {}) for candidate in candidates]


def random_gammas(random, count):
    radii, shapes = random.uniform([8.5e-6, 0], [15.5e-6, 4], (count, 2)).T
    return [sbrp.Gamma(1e-3, radius, nu) for radius, nu in zip(radii, shapes, strict=True)]


def test_with_drizzle_its_errors_are_those_documented(kernel):
    """Another random sample than the benchmark's, so within a factor of two either way."""
    random = np.random.default_rng(7)
    spectra = [
        gamma + sbrp.Gamma(10 ** random.uniform(-5.7, -4.3), random.uniform(50e-6, 150e-6))
        for gamma in random_gammas(random, 16)
    ]
    closure = Candidate(40e-6, shipped(kernel.name).formula.rates, {})
    (skill,) = measured_skill([closure], spectra, kernel)
    ratios = np.divide([skill.median["t10"], skill.worst["t10"]], DRIZZLE_ERRORS[kernel.name])
    assert 0.5 < ratios.min() <= ratios.max() < 2


def test_steps_of_30_s_hardly_move_the_onset(kernel):
    cloud = sbrp.Gamma(1e-3, 14e-6, nu=1)
    coarse, fine = (
        sbrp.simulate(cloud, kernel, Calibrated(nu=1, dt=dt), every=30, until=0.3).onset(0.1)
        for dt in (30, 5)
    )
    assert coarse == pytest.approx(fine, rel=0.005)


def test_each_shipped_closure_has_on_new_clouds_the_skill_that_it_claims(kernel):
    calibration = shipped(kernel.name)
    closure = Candidate(40e-6, calibration.formula.rates, {})
    refitted = seifert_beheng(calibration.skill["sb2001 refitted"].options)
    spectra = random_gammas(np.random.default_rng(7), 16)
    ours, theirs = measured_skill([closure, refitted], spectra, kernel)
    assert not ours.shortfalls
    for measure in ("t10", "t50"):
        assert ours.median[measure] < 2 * calibration.skill["calibrated"].median[measure]
    assert ours.median["cloud_number"] < 0.01
    assert ours.median["rain_number"] < 0.03
    assert max(ours.worst["t10"], ours.worst["t50"]) < 0.005
    assert ours.median["t10"] < theirs.median["t10"] / 2


def test_more_water_only_makes_time_run_faster(kernel):
    state = random_states((2e-6, 35e-6), (40e-6, 2e-3))
    np.testing.assert_allclose(
        all_rates(SCHEME, sbrp.BulkState(*3 * moments(state)), kernel),
        9 * all_rates(SCHEME, state, kernel),
        rtol=1e-11,
    )


@pytest.mark.parametrize("nu", [-0.99, 1, 1e6])
def test_two_droplets_make_a_raindrop_of_one_to_two_separation_masses(kernel, nu):
    rates = Calibrated(nu=nu).rates(random_states((1e-7, 1e-2), (1e-7, 1e-2)), kernel)
    size = rates.autoconversion / rates.autoconversion_raindrops / SEPARATION_MASS
    assert 1 <= size.min() <= size.max() <= 2
    assert (rates.autoconversion_droplets == 2 * rates.autoconversion_raindrops).all()


def test_far_outside_its_range_it_stays_near_the_kernel(kernel):
    state = random_states((2e-6, 35e-6), (40e-6, 3e-3))
    for nu in (-0.5, 1, 20):
        found = Calibrated(nu=nu).coefficients(state, kernel)
        for coefficient in (found.accretion, found.accretion_droplets, 2 * found.s):
            assert 1 / 30 < coefficient.min() <= coefficient.max() < 30


def test_larger_droplets_rain_sooner_at_any_size(kernel):
    droplets = sbrp.drop_mass(np.geomspace(2e-6, 35e-6, 25))
    state = sbrp.BulkState(1e-3 / droplets, 1e-3)
    for _ in range(10):
        state = SCHEME.step(state, kernel, 10)
    assert (np.diff(state.rain_water) > 0).all()


def test_the_three_mu_give_the_rates_through_the_papers_equations(kernel):
    state = random_states((8e-6, 20e-6), (50e-6, 1e-3))
    found, rates = SCHEME.coefficients(state, kernel), SCHEME.rates(state, kernel)
    n_c, q_c, n_r, _ = moments(state)
    np.testing.assert_allclose(
        [rates.autoconversion, rates.autoconversion_raindrops, rates.rain_self_collection],
        [
            (0.5 - found.mu_1m) * found.k_cc * q_c * n_c,
            (0.25 - found.mu_1n / 2) * found.k_cc * n_c**2,
            (0.75 - found.mu_4nc) * found.k_rr * n_r**2,
        ],
        rtol=1e-6,
    )


def test_the_kernel_values_are_averages_over_exponential_spectra():
    droplet, drop = sbrp.drop_mass(6e-6), sbrp.drop_mass(700e-6)
    state = sbrp.BulkState(1e-3 / droplet, 1e-3, 1e-4 / drop, 1e-4)
    found = SCHEME.coefficients(state, sbrp.make_kernel("long"))
    assert found.k_cc == pytest.approx(9.44e9 * 4 * droplet**2, rel=1e-3, abs=0)
    assert found.k_cr == pytest.approx(5.78 * drop, rel=1e-3, abs=0)
    assert found.k_rr == pytest.approx(5.78 * 2 * drop, rel=1e-3, abs=0)


def test_the_rates_have_no_jump_or_kink_in_the_drop_sizes(kernel):
    masses = sbrp.drop_mass(np.geomspace(0.2e-6, 9e-3, 30_000))
    for state in (
        sbrp.BulkState(1e-3 / masses, 1e-3, 1e4, 1e-4),
        sbrp.BulkState(1e8, 1e-3, 1e-4 / masses, 1e-4),
    ):
        slopes = np.diff(np.log(all_rates(SCHEME, state, kernel))) / np.log(masses[1] / masses[0])
        assert np.abs(np.diff(slopes)).max() < 0.02


@pytest.mark.parametrize("raindrops", [0, 1e-6, 1e3])
def test_a_trace_of_rain_changes_nothing_abruptly(kernel, raindrops):
    rain = np.append(0, np.geomspace(1e-20, 1e-6, 3000))
    rates = SCHEME.rates(sbrp.BulkState(2e8, 1e-3, raindrops, rain), kernel)
    for series in (rates.autoconversion, rates.cloud_self_collection):
        assert series[1] == pytest.approx(series[0], rel=1e-9, abs=0)
        assert np.abs(np.diff(np.log(series))).max() < 0.05  # rain grows by 1.1 % a point


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_any_mix_of_moments_steps_positively_and_keeps_its_water(kernel, dtype):
    mixes = itertools.product([-1e-12, 0, 1, 1e9], [-1e-12, 0, 1e-20, 2e-3], repeat=2)
    state = sbrp.BulkState(*np.array(list(mixes), dtype).T)
    assert np.isfinite(all_rates(SCHEME, state, kernel)).all()
    later = SCHEME.step(state, kernel, 600)
    assert np.isfinite(moments(later)).all()
    assert moments(later).min() >= 0
    np.testing.assert_allclose(
        later.cloud_water + later.rain_water,
        np.maximum(state.cloud_water + state.rain_water, 0),
        rtol=4 * np.finfo(dtype).eps,
    )


@attrs.frozen
class Renamed(sbrp.CollisionKernel):
    inner: sbrp.CollisionKernel
    __hash__ = None

    def evaluate(self, x, y):
        return self.inner(x, y)


def test_a_kernel_is_known_by_its_values():
    hall, state = sbrp.make_kernel("hall"), sbrp.BulkState(1e8, 1e-3)
    from_file = Calibrated(file=shipped_path("hall"), nu=1)
    assert from_file.rates(state, Renamed(hall)).autoconversion == (
        SCHEME.rates(state, hall).autoconversion
    )
    for other in (1.01 * hall, sbrp.make_kernel("hall-1980"), sbrp.make_kernel("long")):
        with pytest.raises(sbrp.InputError, match="fitted to kernel 'hall'"):
            from_file.step(state, other, 1)


@pytest.mark.parametrize("name", ["golovin", "long:switch=4.7e-05", "ayala-wang:dissipation=0.03"])
def test_a_kernel_without_a_closure_is_told_the_command(name, standard_cloud):
    with pytest.raises(sbrp.InputError, match=f"`sbrp calibrate --kernel {name} --output"):
        sbrp.simulate(standard_cloud, name, SCHEME)


def test_a_kernel_without_a_name_is_told_the_function(standard_cloud):
    with pytest.raises(sbrp.InputError, match=r"calibrate\(kernel\)"):
        sbrp.simulate(standard_cloud, 2 * sbrp.make_kernel("hall"), SCHEME)


def test_another_threshold_is_refused(standard_cloud):
    with pytest.raises(sbrp.InputError, match="at 40 µm, not at 25 µm"):
        sbrp.simulate(standard_cloud, "hall", "calibrated", threshold=25e-6)
    with pytest.raises(sbrp.InputError, match="at 40 µm, not at 25 µm"):
        SCHEME.prepare(sbrp.BulkState(1e8, 1e-3), sbrp.make_kernel("hall"), 25e-6)


@pytest.mark.parametrize(("radius", "nu", "named"), [(25e-6, 1, "25 µm"), (1e-5, 12, "ν = 12")])
def test_a_run_far_outside_the_range_warns_once(radius, nu, named):
    with pytest.warns(sbrp.SbrpWarning, match=named) as caught:
        sbrp.simulate(sbrp.Gamma(1e-3, radius, nu=50), "hall", Calibrated(nu=nu), duration=60)
    assert len(caught) == 1


@pytest.mark.parametrize("scheme", ["calibrated", Calibrated(), Calibrated(nu=2)], ids=str)
def test_the_clouds_own_shape_is_checked_whatever_the_scheme_is_told(scheme):
    with pytest.warns(sbrp.SbrpWarning, match="this one has ν = 20[.]"):
        sbrp.simulate(sbrp.Gamma(1e-3, 10e-6, nu=20), "hall", scheme, duration=60)


@pytest.mark.parametrize(
    ("cloud", "tail"),
    [
        (sbrp.Lognormal(1e-3, 11e-6, 1.25), "heavier"),
        (sbrp.Gamma(7e-4, 9e-6, 8) + sbrp.Gamma(3e-4, 17e-6, 80), "heavier"),
        (sbrp.Binned([2e-6, 8e-6, 12e-6, 14e-6], [5e7, 5e7, 5e7]), "lighter"),
    ],
)
def test_a_cloud_unlike_a_gamma_law_warns(cloud, tail):
    with pytest.warns(sbrp.SbrpWarning, match=f"a {tail} tail"):
        sbrp.simulate(cloud, "hall", "calibrated", duration=60)


def test_no_gamma_cloud_near_the_range_warns():
    hall = sbrp.make_kernel("hall")
    for radius, nu in itertools.product(np.linspace(7e-6, 19e-6, 7), [-0.3, 0, 1, 4, 6]):
        assert Calibrated().check_cloud(sbrp.Gamma(1e-3, radius, nu), hall) is None


def test_a_kernel_that_is_changed_after_its_first_use_is_refused(standard_cloud):
    class Adjustable(sbrp.CollisionKernel):
        factor, hall = 1, sbrp.make_kernel("hall")

        def evaluate(self, x, y):
            return self.factor * self.hall(x, y)

    kernel = Adjustable()
    sbrp.simulate(standard_cloud, kernel, SCHEME, duration=60)
    kernel.factor = 2
    with pytest.raises(sbrp.InputError, match="No closure ships"):
        sbrp.simulate(standard_cloud, kernel, SCHEME, duration=60)
    with pytest.raises(sbrp.InputError, match="No closure ships"):
        SCHEME.step(sbrp.BulkState(1e8, 1e-3), kernel, 10)


def test_it_is_cited_as_a_neural_network(standard_cloud):
    run = sbrp.simulate(standard_cloud, "hall", SCHEME, duration=60)
    assert "neural network" in " ".join(run.case.references)


@pytest.mark.parametrize("own_file", [False, True])
def test_a_saved_run_resumes_without_its_folder(own_file, standard_cloud, tmp_path):
    (tmp_path / "here").mkdir()
    path = shutil.copy(shipped_path("hall"), tmp_path / "here" / "closure.json")
    scheme = Calibrated(file=path if own_file else None, nu=0)
    sbrp.simulate(standard_cloud, "hall", scheme, 120, 60).save(tmp_path / "run.nc")
    shutil.rmtree(tmp_path / "here")
    whole = sbrp.simulate(standard_cloud, "hall", scheme, 240, 60)
    assert sbrp.load(tmp_path / "run.nc").resume(120).rain_water[-1] == whole.rain_water[-1]


def test_a_rewritten_closure_never_continues_a_saved_run(standard_cloud, tmp_path):
    path = shutil.copy(shipped_path("hall"), tmp_path / "closure.json")
    scheme = Calibrated(file=path, nu=0)
    sbrp.simulate(standard_cloud, "hall", scheme, 120, 60).save(tmp_path / "run.nc")
    first = shipped("hall")
    network = attrs.evolve(
        first.formula.network, output_weights=1.01 * first.formula.network.output_weights
    )
    dataclasses.replace(first, formula=attrs.evolve(first.formula, network=network)).save(path)
    saved = sbrp.load(tmp_path / "run.nc")
    with pytest.raises(sbrp.InputError, match="computes other values"):
        saved.resume(120, method=Calibrated(file=path, nu=0))
    whole = sbrp.simulate(standard_cloud, "hall", scheme, 240, 60)
    assert saved.resume(120).rain_water[-1] == whole.rain_water[-1]  # from the run's own copy


def test_it_survives_pickling_and_a_saved_run_resumes(standard_cloud, tmp_path):
    scheme = pickle.loads(pickle.dumps(Calibrated(file=shipped_path("long"), nu=0)))
    sbrp.simulate(standard_cloud, "long", scheme, 120, 60).save(tmp_path / "run.nc")
    whole = sbrp.simulate(standard_cloud, "long", "calibrated:nu=0", 240, 60)
    assert sbrp.load(tmp_path / "run.nc").resume(120).rain_water[-1] == whole.rain_water[-1]


def test_a_closure_held_only_in_memory_is_not_swapped_on_resuming(standard_cloud, tmp_path):
    own = Calibration.load(shipped_path("long"))
    network = type(own.formula.network).from_vector(0.9 * own.formula.network.vector)
    own = dataclasses.replace(own, formula=attrs.evolve(own.formula, network=network))
    scheme = Calibrated(calibration=own)
    sbrp.simulate(standard_cloud, "long", scheme, 60).save(tmp_path / "run.nc")
    resumed = sbrp.load(tmp_path / "run.nc").resume(60).rain_water[-1]
    whole, other = (
        sbrp.simulate(standard_cloud, "long", method, 120).rain_water[-1]
        for method in (scheme, "calibrated")
    )
    assert resumed == pytest.approx(whole, rel=1e-9, abs=0)
    assert resumed != pytest.approx(other, rel=1e-3, abs=0)


def test_the_closure_comes_from_one_source():
    with pytest.raises(sbrp.InputError, match="exclude each other"):
        Calibrated(file=shipped_path("long"), calibration=shipped("long"))
    with pytest.raises(sbrp.InputError, match="file=FILE"):
        sbrp.make_scheme("calibrated:calibration=hall.json")

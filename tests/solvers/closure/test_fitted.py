"""The paper's scheme with its parameters fitted to a spectral run."""

import json

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp

pytestmark = pytest.mark.filterwarnings("ignore:.*The fit has left the physical region")


@pytest.fixture(scope="module")
def fitted(hall_run):
    return sbrp.make_scheme("sbrp", run=hall_run, parameters="fitted")


def score(scheme, run):
    again = sbrp.simulate(run.cloud, run.kernel, scheme, run.time[-1], run.case.every)
    return sbrp.Score(again, run)


def test_it_follows_the_run_where_the_geometric_default_hardly_rains(fitted, hall_run):
    ours, default = score(fitted, hall_run), score(sbrp.make_scheme("sbrp", run=hall_run), hall_run)
    assert abs(ours.onset_error(0.1)) < 0.03
    assert ours.moment_errors["rain_water"] < 0.05
    assert default.moment_errors["rain_water"] > 0.9


@pytest.mark.parametrize(
    ("cloud", "kernel"),
    [
        (sbrp.Gamma(1.5e-3, 12e-6, nu=2), "ayala-wang"),
        (sbrp.Lognormal(1e-3, 13e-6, 1.25), "pinsky"),
        (sbrp.Gamma(1e-3, 9e-6, nu=1) + sbrp.Gamma(1e-5, 70e-6), 2 * sbrp.make_kernel("hall")),
    ],
)
def test_it_follows_other_clouds_and_kernels(cloud, kernel):
    (found,) = sbrp.compare(cloud, kernel, "sbrp:parameters=fitted,dt=30").scores
    assert abs(found.onset_error(0.1)) < 0.05
    assert found.moment_errors["rain_water"] < 0.05


def test_it_finds_the_parameters_of_a_run_that_the_scheme_itself_made(long_run, standard_cloud):
    known = sbrp.make_scheme("sbrp", a=2e-4, b=9e-3, s=0.3, dt=30)
    own = attrs.evolve(long_run, moments=sbrp.simulate(standard_cloud, "long", known).moments)
    found = sbrp.make_scheme("sbrp:parameters=fitted", run=own)
    assert score(found, own).moment_errors["rain_water"] < 0.005
    # More raindrops that merge faster give nearly the same water, so a and s are loosely set.
    assert found.b == pytest.approx(9e-3, rel=0.05)
    np.testing.assert_allclose([found.a, found.s], [2e-4, 0.3], rtol=0.2)


def test_given_parameters_are_held_and_the_others_make_up_for_them(fitted, hall_run):
    held = sbrp.make_scheme("sbrp:parameters=Fitted,S=0.5,spread=0.3", run=hall_run)
    assert (held.s, held.spread) == (0.5, 0.3)
    assert abs(score(held, hall_run).onset_error(0.1)) < 0.03
    unfitted = attrs.evolve(fitted, s=0.5, spread=0.3)
    assert abs(score(unfitted, hall_run).onset_error(0.1)) > 0.05


def test_leaving_the_physical_region_is_said(fitted, standard_cloud):
    assert not fitted.is_physical(sbrp.BulkState.from_spectrum(standard_cloud, 40e-6))
    with pytest.warns(sbrp.SbrpWarning, match="0.3. times the separation mass.*left the physical"):
        sbrp.simulate(standard_cloud, "hall", fitted, duration=60)


def test_a_poor_fit_is_said(standard_cloud):
    run = sbrp.simulate(standard_cloud, "golovin")
    with pytest.warns(sbrp.SbrpWarning, match="Constant a, b and s follow this run poorly"):
        sbrp.make_scheme("sbrp:parameters=fitted", run=run)


@pytest.mark.parametrize(("water", "duration"), [(0, 60), (1e-3, 0)])
def test_a_run_with_no_rain_to_fit_keeps_the_geometric_means(water, duration):
    run = sbrp.simulate(sbrp.Gamma(water, 10e-6), "long", duration=duration)
    scheme, default = (sbrp.make_scheme(it, run=run) for it in ("sbrp:parameters=fitted", "sbrp"))
    assert (scheme.a, scheme.b) == (default.a, default.b)


@pytest.mark.parametrize("name", ["sbrp", "sbrp-sde"])
def test_without_a_run_it_is_refused(name, standard_cloud):
    scheme = sbrp.make_scheme(name, parameters="fitted")
    with pytest.raises(sbrp.InputError, match="needs a spectral run"):
        sbrp.simulate(standard_cloud, "long", scheme)
    with pytest.raises(sbrp.InputError, match="needs a spectral run"):
        scheme.step(sbrp.BulkState(1e8, 1e-3), sbrp.make_kernel("long"), 10)


def test_the_ensemble_takes_the_same_means_and_spans_the_spectral_onset(fitted, hall_run):
    noisy = sbrp.make_scheme("sbrp-sde:parameters=fitted,dt=60", run=hall_run)
    assert (noisy.a, noisy.b, noisy.s) == (fitted.a, fitted.b, fitted.s)
    onsets = score(noisy, hall_run).run.member_onsets(0.1)
    assert np.nanpercentile(onsets, 10) < hall_run.onset(0.1) < np.nanpercentile(onsets, 90)


def test_the_ensembles_noise_is_lowered_to_what_a_large_mean_allows(hall_run):
    with pytest.warns(sbrp.SbrpWarning, match="b_variation.*is lowered"):
        noisy = sbrp.make_scheme("sbrp-sde:parameters=fitted,a=0.1,b=0.9,s=1", run=hall_run)
    assert 0 < noisy.b_variation < 1 / 3  # the most that a fraction with a mean of 0.9 can have


def test_a_saved_run_resumes_with_the_fitted_values(fitted, standard_cloud, tmp_path):
    sbrp.simulate(standard_cloud, "hall", fitted, 120, 60).save(tmp_path / "run.nc")
    whole = sbrp.simulate(standard_cloud, "hall", fitted, 240, 60)
    assert sbrp.load(tmp_path / "run.nc").resume(120).rain_water[-1] == whole.rain_water[-1]


def test_the_commands_say_what_the_parameters_are(cli):
    line = "compare --scheme sbrp:dt=60 --scheme sbrp:parameters=fitted,dt=60 --no-figure"
    printed = " ".join(cli(line).out.split())
    assert "are time means over a spectral run in a box" in printed
    assert "are fitted to a spectral run in a box, so they depend on its cloud" in printed
    assert json.loads(cli(f"{line} --json").out)["schemes"][1]["method"]["options"]["b"] > 0.01
    assert "depend on this run's cloud" in " ".join(cli("diagnose --duration 1min").out.split())

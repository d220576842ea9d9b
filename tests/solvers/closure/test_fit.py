"""The fit of the closures with eight moments: its gradients, and that it resumes and repeats."""

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration import MultimomentCalibration, calibrate_learned
from sbrp_solvers.fitting._checkpoint import Checkpoint
from sbrp_solvers.fitting._kernel_table import kernel_table
from sbrp_solvers.fitting._reference import CloudRange, solve
from sbrp_solvers.four_moment import _training as four_moments
from sbrp_solvers.learned import _calibrate, _data, _objectives, _training
from sbrp_solvers.learned._closure import shipped
from sbrp_solvers.learned._moments import EIGHT_MOMENTS

KERNEL, RADII = sbrp.make_kernel("hall"), (5e-6, 25e-6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("checkpoint")


@pytest.fixture(scope="module")
def data(folder):
    settings, checkpoint = (
        _data.fitted_settings(KERNEL, ()),
        Checkpoint(folder).of(sbrp.__version__),
    )
    solver, variables = sbrp.make_solver("galerkin"), EIGHT_MOMENTS
    return _data.collect(settings, solver, RADII, variables, 0.02, checkpoint, lambda _: None)


@pytest.fixture
def formula():
    """A copy of a good one, whose weights may be changed."""
    formula = shipped("hall", "learned").formula
    networks = {
        name: attrs.evolve(network, matrices=tuple(map(np.copy, network.matrices)))
        for name, network in formula.networks.items()
    }
    return attrs.evolve(formula, networks=networks)


def assert_slopes_match(objective, formula, names, step=1e-7):
    """Along a random direction in the weights of each of these networks."""
    gradient = objective(np.random.default_rng(0)).by_matrix
    for name in names:
        matrices, random, losses = formula.networks[name].matrices, np.random.default_rng(1), []
        directions = [random.normal(size=matrix.shape) for matrix in matrices]
        for change in step, -2 * step, step:
            for matrix, direction in zip(matrices, directions, strict=True):
                matrix += change * direction
            losses.append(objective(np.random.default_rng(0)).loss)
        slope = sum(np.vdot(gradient[id(a)], b) for a, b in zip(matrices, directions, strict=True))
        assert abs(slope) > 1e-3, name
        assert (losses[0] - losses[1]) / (2 * step) == pytest.approx(slope, rel=0.01), name


COLLISIONS = ["cloud_collisions", "accretion", "rain_collisions"]


def test_the_gradient_of_the_coefficients(data, formula):
    known = _training._known(formula, data.exact, {})
    assert_slopes_match(_objectives.Coefficients(formula, known, 64), formula, formula.networks)


def test_the_gradient_of_the_boxes(data, formula):
    assert_slopes_match(_objectives.Boxes(formula, data.boxes), formula, COLLISIONS)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("deck", [*COLLISIONS, "cloud_falling", "rain_falling"]),
        ("rainshaft", ["rain_collisions", "rain_falling", "rain_growth"]),
        ("kid", ["cloud_collisions", "cloud_growth"]),
    ],
)
def test_the_gradient_of_the_columns(data, formula, kind, names, monkeypatch):
    monkeypatch.setattr(_objectives, "_DETACHED", ())  # which makes the fit's gradient inexact
    target = data.columns[kind][0]
    if kind == "kid":  # its first half hour, before evaporation makes the loss rough
        series = {
            name: getattr(target, name)[..., :31]
            for name in ("time", "paths", "fallen", "surface_rain")
        }
        target = target._replace(**series)
    assert_slopes_match(_objectives.Columns(formula, [target], 3e-4), formula, names, 1e-8)


def test_the_jacobian_of_the_four_moment_fit(monkeypatch):
    def check(problem, start, *_, **__):
        random = np.random.default_rng(2)
        start, direction = (
            start + 0.02 * random.normal(size=start.size),
            random.normal(size=start.size),
        )
        ahead, behind = (problem(start + step * direction) for step in (1e-6, -1e-6))
        slopes, count = problem(start).jacobian() @ direction, ahead.data.size
        differences = (ahead.values - behind.values) / 2e-6
        np.testing.assert_allclose(slopes[count:], differences[count:], rtol=1e-5, atol=1e-6)
        # The data's Jacobian takes the network's inputs midway through each step.
        assert np.linalg.norm((slopes - differences)[:count]) < 0.05 * np.linalg.norm(
            slopes[:count]
        )
        raise StopIteration

    monkeypatch.setattr(four_moments, "levenberg_marquardt", check)
    runs = solve(CloudRange((9e-6, 15e-6), (0, 4)).inside(6), KERNEL, sbrp.make_solver(), 40e-6)
    with pytest.raises(StopIteration):
        four_moments.train(runs, kernel_table(KERNEL, 40e-6), 40e-6, lambda _: None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit is poor")
def test_an_interrupted_calibration_resumes_and_gives_the_same_weights(data, folder, monkeypatch):
    def stop_late(done):
        if done > 0.5:
            raise KeyboardInterrupt

    def weights(closure):
        return [each.tolist() for own in closure.formula.networks.values() for each in own.matrices]

    monkeypatch.setattr(_training, "_COEFFICIENT_STEPS", 200)
    monkeypatch.setattr(_calibrate, "judge", lambda *_: shipped("hall", "learned").skill)
    whole = calibrate_learned(KERNEL, effort=0.02)
    with pytest.raises(KeyboardInterrupt):
        calibrate_learned(KERNEL, effort=0.02, checkpoint=folder, progress=stop_late)
    monkeypatch.setattr(sbrp, "simulate", None)  # no bin solution is needed again
    monkeypatch.setattr(sbrp, "simulate_many", None)
    resumed = calibrate_learned(KERNEL, effort=0.02, checkpoint=folder)
    assert weights(resumed) == weights(whole)
    resumed.save(folder / "closure.json")
    assert weights(MultimomentCalibration.load(folder / "closure.json")) == weights(whole)

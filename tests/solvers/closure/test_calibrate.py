"""Calibrating. A fit takes seconds, so each one here serves several tests."""

import contextlib
import io
import json
import threading
import warnings

import attrs
import numpy as np
import pytest
from scipy import optimize, stats

import sbrp_core as sbrp
from sbrp_core.cli._main import main
from sbrp_solvers.closure.calibration import Calibration, calibrate
from sbrp_solvers.commands._calibrate import _ends
from sbrp_solvers.fitting._least_squares import Residuals, levenberg_marquardt
from sbrp_solvers.fitting._reference import CloudRange, low_discrepancy, run_cases, solve
from sbrp_solvers.fitting._scores import ERROR_CAP, Candidate, Skill, evaluate
from sbrp_solvers.four_moment import _calibrate, _training


def sbrp_calibrate(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit) as stop:
        main(["calibrate", *map(str, arguments)])
    return stop.value.code, printed.getvalue()


@pytest.fixture(scope="module")
def golovin(tmp_path_factory):
    """A kernel a hundred times the usual, from a case file, with its own range and threshold."""
    folder = tmp_path_factory.mktemp("golovin")
    (folder / "case.toml").write_text(
        'kernel = "golovin:b=150"\nradius_range = "9:13um"\noutput = "fast.json"\n'
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_calibrate, "_DECKS", 1)
        patch.setattr(_calibrate, "_KIDS", 1)
        code, printed = sbrp_calibrate(
            folder / "case.toml", "--nu-range", "1", "--threshold", "32um"
        )
    assert not code
    return folder / "fast.json", printed


def test_the_command_writes_the_closure_its_figure_and_a_table(golovin):
    path, printed = golovin
    calibration = Calibration.load(path)
    assert calibration.clouds == CloudRange((9e-6, 13e-6), 1)
    assert calibration.threshold == 32e-6
    assert not calibration.shortfalls
    skill = calibration.skill["calibrated"]
    assert skill.median["t10"] < skill.ninth_decile["t10"] < skill.worst["t10"]
    assert path.with_suffix(".png").stat().st_size > 50_000
    for scheme in ("calibrated", "sbrp", "kk2000", "sb2001", "sb2001 refitted"):
        assert f"\n{scheme}  " in printed
    assert set(calibration.column_skill) == {"calibrated", "sb2006"}
    assert "kid: fallen rain" in printed


def test_the_closure_and_the_printed_baselines_run_as_reported(golovin):
    path, printed = golovin
    constants, refitted = printed.split()[-2:]
    schemes = [f"calibrated:file={path},dt=0.2", f"{constants},dt=0.2", f"{refitted},dt=0.2"]
    cloud, skill = sbrp.Gamma(1e-3, 11.1e-6, nu=1), Calibration.load(path).skill
    ours, *baselines = sbrp.compare(
        cloud, "golovin:b=150", schemes, duration=20, every=0.4, threshold=32e-6
    ).scores
    assert abs(ours.onset_error(0.1)) < 0.005
    assert abs(ours.onset_error(0.5)) < 0.005
    for score, name in zip(baselines, ("sbrp", "sb2001 refitted"), strict=True):
        assert abs(score.onset_error(0.1)) <= skill[name].worst["t10"] < 0.5


@pytest.mark.filterwarnings("default::sbrp_core.SbrpWarning")
def test_a_poor_fit_says_so(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(_training, "_ITERATIONS", 1)
    for count in ("_INSIDE", "_BEYOND", "_RAINY", "_UNSEEN"):
        monkeypatch.setattr(_calibrate, count, 5)
    arguments = ["--kernel", "golovin", "--output", tmp_path / "poor.json", "--no-figure", "--json"]
    code, printed = sbrp_calibrate(*arguments, "--no-columns")
    assert not code
    assert "The fit is poor: the median t10 error" in capsys.readouterr().err
    assert json.loads(printed)["shortfalls"]
    assert [path.name for path in tmp_path.iterdir()] == ["poor.json"]


def test_the_skill_is_what_compare_measures():
    kernel, scheme = sbrp.make_kernel("long"), sbrp.make_scheme("sb2001", nu=2, dt=5)
    (cloud,) = CloudRange(13e-6, 2).unseen(1)
    references = solve([cloud], kernel, sbrp.make_solver(), 40e-6)
    candidate = Candidate(scheme.threshold, lambda state, _: scheme.evaluate(state, kernel), {})
    (score,) = sbrp.compare(cloud.spectrum, kernel, scheme, duration=2000, every=5).scores
    t10, t50 = score.reference.onset(0.1), score.reference.onset(0.5)
    moments = {"cloud_number": t50, "cloud_water": t50, "rain_number": t50, "rain_water": t10}
    expected = [score.onset_error(0.1), score.onset_error(0.5)]
    for name, time in moments.items():
        ours, true = (
            np.interp(time, it.time, getattr(it, name)) for it in (score.run, score.reference)
        )
        expected.append(ours / true - 1)
    np.testing.assert_allclose(
        evaluate(candidate, references)[0].errors, expected, rtol=0.02, atol=1e-3
    )


def test_no_cloud_that_is_judged_was_fitted():
    clouds = CloudRange((8.5e-6, 15.5e-6), (0, 4))
    fitted = {cloud.spectrum for cloud in clouds.inside(100)}
    assert not fitted & {cloud.spectrum for cloud in clouds.unseen(20)}


@attrs.frozen
class Stunted(sbrp.CollisionKernel):
    """Droplets merge until they reach 20 µm, and no further."""

    def evaluate(self, x, y):
        return 1.5 * (x + y) * (np.maximum(x, y) < sbrp.drop_mass(20e-6))


@pytest.mark.parametrize("kernel", [0 * sbrp.make_kernel("long"), Stunted()], ids=str)
def test_a_kernel_that_makes_no_rain_is_refused(kernel):
    with pytest.raises(sbrp.InputError, match="never turns half of its water into rain"):
        calibrate(kernel)


def test_a_kernel_that_gels_is_refused():
    with pytest.raises(sbrp.InputError, match="outgrows the solver's grid"):
        calibrate("product", solver="galerkin:largest=1mm")


def test_many_runs_give_one_warning():
    clouds = CloudRange((3e-6, 4e-6), -0.5).unseen(3)
    with pytest.warns(sbrp.SbrpWarning, match="spectral runs: The grid cuts off") as caught:
        solve(clouds, sbrp.make_kernel("golovin"), sbrp.make_solver(), 20e-6)
    assert len(caught) == 1


def test_another_threads_warning_is_neither_lost_nor_taken_over():
    def run(case):
        other = threading.Thread(target=sbrp.warn, args=["from elsewhere"])
        other.start()
        other.join()
        return case

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert run_cases(run, [3, 1, 2]) == [3, 1, 2]
    assert [str(warning.message) for warning in caught] == ["from elsewhere"] * 3


def test_the_robust_fit_finds_the_minimum_that_scipy_does():
    time = np.linspace(0, 4, 30)
    measured = 3 * np.exp(-0.7 * time) + 2 * (np.arange(30) == 7)  # with one outlier

    def errors(p):
        return 20 * (p[0] * np.exp(-p[1] * time) - measured)

    def problem(p):
        decay = 20 * np.exp(-p[1] * time)
        return Residuals(errors(p), np.empty(0), lambda: np.stack([decay, -p[0] * time * decay], 1))

    expected = optimize.least_squares(errors, [1, 2], loss="soft_l1", f_scale=2, ftol=1e-14)
    found = levenberg_marquardt(problem, np.array([1.0, 2.0]), 50)
    np.testing.assert_allclose(found.parameters, expected.x, rtol=1e-6)
    assert found.cost == pytest.approx(2 * expected.cost)


def test_the_sample_is_more_even_than_random_ones():
    random = np.random.default_rng(0).random((20, 56, 4))
    assert stats.qmc.discrepancy(low_discrepancy(56, 4)) < min(map(stats.qmc.discrepancy, random))


def test_the_skill_is_the_median_ninth_decile_and_worst():
    skill = Skill.of({"t10": np.arange(11) / -100, "t50": [0, 0, np.nan]}, {})
    assert [skill.median["t10"], skill.ninth_decile["t10"], skill.worst["t10"]] == [0.05, 0.09, 0.1]
    assert skill.worst["t50"] == ERROR_CAP


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"radius": (8.5, 15.5)}, "Plain numbers are in metres"),
        ({"radius": ("15um", "9um")}, "lowest first"),
        ({"radius": (1e-5, 2e-5, 3e-5)}, "one value, or the lowest and the highest"),
        ({"nu": (-1, 4)}, "nu must be at least"),
        ({"threshold": "18um"}, "largely rain from the start"),
        ({"solver": "sb2001"}, "solver"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(sbrp.InputError, match=message):
        calibrate("long", **settings)


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("8um:16um", ["8um", "16um"]),
        ("8.5-15.5um", ["8.5um", "15.5um"]),
        ("8..16 µm", ["8µm", "16 µm"]),
        ("8e-6:1.6e-5", ["8e-6", "1.6e-5"]),
        ("-0.5:4", ["-0.5", "4"]),
        ("-0.5:-0.1", ["-0.5", "-0.1"]),
        ("2", ["2"]),
    ],
)
def test_a_range_is_read_as_people_write_it(text, ends):
    assert _ends(text) == ends


@pytest.mark.parametrize(
    ("name", "message"), [("no/a.json", "no folder"), ("a.nc", "end in .json")]
)
def test_a_bad_output_is_refused_before_the_work(name, message, tmp_path, capsys):
    assert sbrp_calibrate("--kernel", "none such", "--output", tmp_path / name)[0] == 1
    assert message in capsys.readouterr().err

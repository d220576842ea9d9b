"""Observables of runs, and their tables, data frames and plots."""

import html.parser
import inspect
from pathlib import Path

import attrs
import numpy as np
import pandas
import pytest
import xarray as xr
from matplotlib import pyplot

import sbrp_core as sbrp
from sbrp_core._spectra.observables import OBSERVABLES
from sbrp_core.cli._commands import plot as plot_command
from sbrp_solvers.closure.calibration import Calibration

CLOUD = sbrp.Gamma(1e-3, 12e-6, nu=1)
RAIN = sbrp.MarshallPalmer("5 mm/h")


@pytest.fixture(scope="module")
def comparison():
    return sbrp.compare(CLOUD, "hall", ["sb2001"], duration=1800, every=120)


@pytest.fixture(scope="module")
def shaft():
    column = sbrp.make_column("rainshaft", rain=RAIN, base=200, depth=3000)
    return sbrp.compare(column, "hall", ["sb2006"], duration=300, every=60)


@attrs.frozen
class Idle(sbrp.BulkScheme):
    """Carries a second moment of each class, and changes nothing."""

    extra_moments = (sbrp.Moment("cloud", 2), sbrp.Moment("rain", 2))

    def evaluate_extra(self, state, kernel, rates):
        return dict.fromkeys(self.extra_moments, (0.0, 0.0))

    def evaluate(self, state, kernel):
        return sbrp.ProcessRates()


def test_reflectivity_follows_golovins_second_moment():
    run = sbrp.simulate(CLOUD, "golovin:b=1.5", duration=1200)
    exact = CLOUD.reflectivity_dbz + 10 * np.log10(np.exp(2 * 1.5 * CLOUD.water * run.time))
    np.testing.assert_allclose(run.reflectivity_dbz, exact, atol=0.02)
    assert run.assumed_shape is None
    for name in OBSERVABLES:
        assert getattr(run, name)[0] == pytest.approx(getattr(CLOUD, name), rel=3e-3), name


@pytest.mark.parametrize("scheme", ["sb2001", "kk2000", "sbrp-sde:members=3"])
def test_a_scheme_starts_with_the_observables_of_the_shape_that_it_assumes(scheme):
    cloud = sbrp.Gamma(1e-3, 8e-6, nu=2)
    run = sbrp.simulate(cloud + RAIN, "hall", scheme, duration=10)
    assert "cloud gamma in mass" in run.assumed_shape
    # The threshold counts the smallest raindrops as cloud, so the rest are a little larger.
    start = run.moments.rows[2].flat[0], run.moments.rows[3].flat[0]
    rain = sbrp.GammaDiameter(number=f"{start[0]}/m3", water=start[1], mu=0)
    nu = (cloud + RAIN).cloud_nu(run.threshold)
    assumed = sbrp.Gamma(run.cloud_water[0], number=run.cloud_number[0], nu=nu) + rain
    for name in OBSERVABLES:
        assert getattr(run, name)[0] == pytest.approx(getattr(assumed, name), rel=1e-3), name
    sizes = [2e-5, 1e-3]
    np.testing.assert_allclose(run.number_density(sizes)[0], assumed.number_density(sizes), 1e-6)


def test_carried_moments_fix_the_widths():
    start = CLOUD + sbrp.GammaDiameter(water=2e-4, diameter=1e-3, mu=5)
    run = sbrp.simulate(start, "hall", Idle(), duration=10)
    assert "μ from rain_moment_2" in run.assumed_shape
    for name in OBSERVABLES:
        assert getattr(run, name)[0] == pytest.approx(getattr(start, name), rel=1e-3), name


def test_in_a_column_the_lowest_rain_rate_is_the_surface_rain(shaft):
    for run in (shaft.reference, shaft.scores[0].run):
        assert run.rain_rate.shape == run.rain_water.shape
        assert run.surface_rain[-1] > 0
        assert run.rain_rate[-1, 0] == pytest.approx(run.surface_rain[-1], rel=0.05)


def test_observables_are_saved_with_their_assumption(comparison, shaft, tmp_path):
    for run in (comparison.reference, comparison.scores[0].run, shaft.scores[0].run):
        run.save(tmp_path / "run.nc")
        saved = xr.load_dataset(tmp_path / "run.nc").transpose("time", ...)
        loaded = sbrp.load(tmp_path / "run.nc")
        for name in OBSERVABLES:
            np.testing.assert_array_equal(saved[name], getattr(run, name))
            np.testing.assert_allclose(getattr(loaded, name), getattr(run, name))
            assert (run.assumed_shape or "") in saved[name].attrs.get("comment", "")


def test_data_frames(comparison, shaft, tmp_path):
    run = comparison.reference
    frame = run.to_pandas()
    assert frame.loc[1800.0, "rain_rate"] == run.rain_rate[-1]
    assert frame.attrs["units"]["rain_rate"] == "kg m-2 s-1"
    run.save(tmp_path / "run.csv")
    np.testing.assert_allclose(pandas.read_csv(tmp_path / "run.csv", index_col=0), frame, 1e-12)
    assert list(shaft.reference.to_pandas().surface_rain) == list(shaft.reference.surface_rain)
    scores = comparison.to_pandas()
    assert scores.t10["galerkin"] == run.onset(0.1)
    assert scores.t10_error["sb2001"] == comparison.scores[0].onset_error(0.1)
    assert shaft.to_pandas().total_rain_error["sb2006"] == shaft.scores[0].errors["total_rain"]


def html_words(page):
    words, parser = [], html.parser.HTMLParser()
    parser.handle_data = lambda text: words.extend(text.split())
    parser.feed(page)
    return words


def test_text_and_html_show_the_same_table(comparison, shaft):
    for result in (comparison.scores[0].run, shaft.reference, shaft):
        text = [word for word in str(result).split() if set(word) != {"-"} or word == "-"]
        assert html_words(result._repr_html_()) == text
    assert comparison.scores[0].run.assumed_shape in str(comparison.scores[0].run)
    assert f"{comparison.reference.onset(0.1):.0f}" in html_words(comparison._repr_html_())


def test_html_keeps_a_label_as_text():
    def function(x, y):
        return x + y

    function.__name__ = "<script>"
    page = sbrp.simulate(CLOUD, sbrp.kernel_from(function), duration=1)._repr_html_()
    assert "<script>" not in page
    assert "<script>" in html_words(page)


def test_runs_share_the_users_axes(comparison):
    _, axes = pyplot.subplots()
    short = sbrp.simulate(CLOUD, "long", duration=60)
    assert comparison.reference.plot(ax=axes) is short.plot(ax=axes) is axes.figure
    assert len(pyplot.get_fignums()) == 1
    np.testing.assert_allclose(axes.lines[0].get_ydata(), comparison.reference.rain_water * 1e3)
    assert [line.get_xdata()[-1] for line in axes.lines] == [30, 1]
    assert [line.get_label() for line in axes.lines] == ["galerkin, hall", "galerkin, long"]
    _, pair = pyplot.subplots(2)
    comparison.plot(["rain_rate", "number_density"], ax=pair)
    np.testing.assert_allclose(
        pair[0].lines[-1].get_ydata(), comparison.scores[0].run.rain_rate * 3600
    )


def test_a_column_draws_series_and_profiles(shaft):
    _, (series, profile) = pyplot.subplots(2)
    shaft.plot(ax=series)
    np.testing.assert_allclose(series.lines[0].get_ydata(), shaft.reference.surface_rain * 3600)
    shaft.reference.plot("reflectivity_dbz", ax=profile)
    assert profile.collections[0].get_array().max() == shaft.reference.reflectivity_dbz.max()
    with pytest.raises(sbrp.InputError, match="needs 2 axes"):
        shaft.plot("reflectivity_dbz", ax=profile)
    with pytest.raises(sbrp.InputError, match="Did you mean 'reflectivity_dbz'"):
        shaft.plot("reflectivity")
    with pytest.raises(sbrp.InputError, match="by keyword"):
        shaft.plot(series)


def test_runs_that_look_alike_are_labelled_by_their_files(cli, monkeypatch, comparison):
    figures = []
    monkeypatch.setattr(plot_command, "save_figure", lambda figure, _: figures.append(figure))
    Path("other").mkdir()
    for name in ("monday.nc", "tuesday.nc", "other/monday.nc"):
        comparison.reference.save(name)
    comparison.scores[0].run.save("bulk.nc")
    for arguments in (
        "monday.nc tuesday.nc",
        "monday.nc other/monday.nc --show rain_rate",
        "monday.nc bulk.nc --show observables",
    ):
        assert cli(f"plot {arguments}").code == 0
    assert [[text.get_text() for text in figure.legends[0].texts] for figure in figures] == [
        ["monday", "tuesday"],
        ["monday.nc", "other/monday.nc"],
        ["galerkin (spectral)", "sb2001"],
    ]
    assert "Assumed for sb2001: cloud gamma" in figures[-1].get_suptitle()


def test_a_calibration_prints_its_skill():
    calibration = Calibration.load(
        Path(inspect.getfile(Calibration)).parents[1] / "fitting" / "shipped" / "hall.json"
    )
    row = next(line for line in str(calibration).splitlines() if line.startswith("kk2000"))
    assert float(row.split()[1].rstrip("%")) / 100 == pytest.approx(
        calibration.skill["kk2000"].median["t10"], rel=0.05
    )
    assert ">kk2000</td>" in calibration._repr_html_()

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core._records.onset import crossing_time
from sbrp_core.numerics import GridSolver

METHODS = ["lfm", "galerkin", "sbrp"]


@pytest.mark.parametrize("solver", ["lfm", "galerkin"])
@pytest.mark.parametrize("threshold", [11e-6, 11.2e-6, 15e-6])
def test_moments_are_split_exactly_at_the_threshold(standard_cloud, solver, threshold):
    run = sbrp.simulate(standard_cloud, "hall", solver, 0, threshold=threshold)
    scaled = (threshold / 10e-6) ** 3
    assert run.rain_water[0] == pytest.approx(1e-3 * (1 + scaled) * np.exp(-scaled), rel=1e-3)
    assert run.rain_number[0] == pytest.approx(2.387324e8 * np.exp(-scaled), rel=2e-3)


def test_outputs_end_on_the_duration_and_progress_reaches_one(standard_cloud):
    shares = []
    run = sbrp.simulate(standard_cloud, "hall", "lfm", "2.5 min", "1 min", progress=shares.append)
    assert run.time.tolist() == [0, 60, 120, 150]
    assert shares == pytest.approx([1 / 3, 2 / 3, 1])
    assert run.mass_density([1e-5, 2e-5]).shape == (4, 2)
    assert np.isnan(run.onset(0.1))


def test_a_long_run_keeps_its_onset_and_coarse_outputs_are_warned_of(standard_cloud):
    long_run = sbrp.simulate(standard_cloud, "hall", "galerkin:largest=0.1", "24 h")
    assert long_run.onset(0.1) == pytest.approx(1812.2, abs=1)
    with pytest.warns(sbrp.SbrpWarning, match="Shorten every"):
        sbrp.simulate(standard_cloud, "hall", every=1800).onset(0.1)


def test_onset_is_accurate_between_coarse_outputs():
    time = np.arange(0, 3601, 60.0)
    curve = 1 / (1 + np.exp(-(time - 2222) / 190))
    assert crossing_time(time, curve, 0.1) == pytest.approx(2222 - 190 * np.log(9), abs=0.1)
    assert crossing_time(time[:2], np.array([0, 1.0]), 0.25) == pytest.approx(15)
    assert 60 <= crossing_time(time[:4], np.array([0, 0, 0.2, 90]), 0.1) <= 120


@pytest.mark.parametrize("method", METHODS)
def test_until_stops_at_the_first_output_past_it(method):
    run = sbrp.simulate(sbrp.Gamma(1e-3, 14e-6), "long", method, until=0.5)
    assert run.rain_fraction[-2] < 0.5 <= run.rain_fraction[-1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cloud", [sbrp.Gamma(0, 1e-5), sbrp.Binned([1e-6, 2e-6], [0])], ids=str)
def test_empty_clouds_run(cloud, method):
    run = sbrp.simulate(cloud, "hall", method, 60, 30)
    assert not np.any([run.cloud_number, run.cloud_water, run.rain_number, run.rain_water])
    assert np.isnan(run.onset(0.1))
    assert run.plot().axes


def test_a_scheme_by_name_recovers_its_options_and_an_object_does_not():
    cloud = sbrp.Gamma(1e-3, 10e-6, nu=3)
    assert sbrp.simulate(cloud, "hall", "sb2001", 60).method.nu == 3
    assert sbrp.simulate(cloud, "hall", "sb2001:nu=2", 60).method.nu == 2
    scheme = sbrp.make_scheme("sb2001")
    assert sbrp.simulate(cloud, "hall", scheme, 60).method is scheme


def test_a_scheme_brings_its_threshold(standard_cloud):
    assert sbrp.simulate(standard_cloud, "hall", "kk2000", 10).threshold == pytest.approx(25e-6)
    with pytest.raises(sbrp.InputError, match="at 25 µm, not at 40 µm"):
        sbrp.simulate(standard_cloud, "hall", "kk2000", 10, threshold=40e-6)


def test_compare_judges_each_scheme_at_its_own_threshold(standard_cloud):
    result = sbrp.compare(standard_cloud, "long", ["sbrp", "kk2000"], duration=2400, every=120)
    closure, kk2000 = result.scores
    assert closure.reference is result.reference
    at_25 = sbrp.simulate(standard_cloud, "long", duration=2400, every=120, threshold=25e-6)
    assert kk2000.reference.onset(0.1) == pytest.approx(at_25.onset(0.1))
    assert closure.onset_error(0.1) == pytest.approx(closure.run.onset(0.1) / 1793 - 1, abs=0.005)
    miss = closure.run.cloud_water - result.reference.cloud_water
    expected = np.sqrt(np.mean(miss**2) / np.mean(result.reference.cloud_water**2))
    assert closure.moment_errors["cloud_water"] == pytest.approx(expected)
    legend = [text.get_text() for text in result.plot().legends[0].get_texts()]
    assert "kk2000, split at 25 µm" in legend


def test_compare_adds_the_calibrated_closure_where_one_is_shipped(standard_cloud):
    def names(kernel):
        scores = sbrp.compare(standard_cloud, kernel, duration=60, every=60).scores
        return [score.run.method.name for score in scores]

    assert names("hall") == ["sbrp", "calibrated"]
    with pytest.warns(sbrp.SbrpWarning) as caught:
        assert names("golovin") == ["sbrp"]
    assert "sbrp calibrate" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"duration": -1}, "duration must be at least 0"),
        ({"duration": np.nan}, "finite"),
        ({"every": 0}, "every must be above 0"),
        ({"threshold": 40}, "40um"),
        ({"threshold": 0.015}, "outside the grid"),
        ({"until": 90}, "until must be at most 1"),
        ({"every": 1e-6}, r"3.6e\+09 outputs"),
        ({"every": 0.005}, "MiB"),
        ({"duration": 1e9}, r"1e\+09 steps"),
        ({"method": "lfm:bins_per_doubling=1000"}, "limit is 4096 bins"),
        ({"method": "lfm:largest=0.1um"}, "three bins"),
        ({"method": "hall"}, "It is a kernel"),
        ({"kernel": lambda x, y: x}, "Expected a CollisionKernel"),
        ({"cloud": 1e-3}, "must be a spectrum"),
    ],
)
def test_impossible_runs_are_refused(standard_cloud, settings, message):
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.simulate(**{"cloud": standard_cloud, "kernel": "hall", "method": "lfm"} | settings)


@attrs.frozen
class Scaling(GridSolver):
    factor: float

    def prepare(self, cloud, kernel, threshold):
        return sbrp.Evolution(
            start=self.grid.water_state(cloud),
            advance=lambda state, seconds: state * self.factor,
            describe=self.grid.spectra,
        )


def test_the_driver_watches_the_water_budget(standard_cloud):
    with pytest.warns(sbrp.SbrpWarning, match="'scaling' does not conserve water"):
        sbrp.simulate(standard_cloud, "hall", Scaling(0.999))
    with pytest.raises(sbrp.PluginError, match="negative"):
        sbrp.simulate(standard_cloud, "hall", Scaling(-1))


def test_a_bulk_run_has_no_spectrum(standard_cloud):
    with pytest.raises(sbrp.InputError, match="Run a solver"):
        sbrp.simulate(standard_cloud, "hall", "kessler", 10).moment(2)


def test_a_result_cites_the_parts_of_its_kernel(standard_cloud):
    kernel = 2 * sbrp.make_kernel("hall") + sbrp.make_kernel("long")
    cited = " ".join(sbrp.simulate(standard_cloud, kernel, "lfm", 1).citations())
    assert all(author in cited for author in ("Hall", "Beard", "Long", "Bott"))


def test_a_scheme_that_needs_only_the_cloud_makes_no_spectral_run(standard_cloud, monkeypatch):
    with pytest.warns(sbrp.SbrpWarning, match="In the 'galerkin' run from which 'sbrp' takes"):
        sbrp.simulate(standard_cloud, "long", "sbrp")
    monkeypatch.setattr(type(sbrp.make_solver()), "prepare", None)
    for name in ("sb2001:nu=0", "sb2006", "sns2010", "calibrated"):
        assert sbrp.simulate(standard_cloud, "long", name, 60).method.nu == pytest.approx(
            0, abs=1e-6
        )


@pytest.mark.parametrize("method", ["galerkin", "lfm", "sb2001", "sbrp"])
def test_an_air_density_without_effect_is_warned_of(standard_cloud, method):
    with pytest.warns(sbrp.SbrpWarning, match=f"no effect on '{method}'.*hall:pressure=") as caught:
        sbrp.simulate(standard_cloud, "hall", method, 60, air_density=0.67)
    assert len(caught) == 1


def test_thin_air_is_silent_where_it_acts(standard_cloud):
    thin = {"duration": 60, "air_density": 0.67}
    sbrp.simulate(standard_cloud, "hall", "sb2006", **thin)
    sbrp.compare(standard_cloud, "hall:pressure=500hPa", ["sb2006", "sb2001"], **thin)
    with pytest.warns(sbrp.SbrpWarning, match="no effect on 'galerkin':"):
        sbrp.compare(standard_cloud, "hall", ["sb2006"], **thin)


@pytest.mark.parametrize("solver", ["galerkin", "galerkin:tolerance=1e-4", "lfm"])
@pytest.mark.parametrize(
    "cloud",
    [
        sbrp.Binned([15e-6 - 1e-9, 15e-6 + 1e-9], [7e7]),
        sbrp.Gamma(1e-3, 15e-6, nu=1e6),
        sbrp.Lognormal(1e-3, 15e-6, sigma=1.0005) + sbrp.Gamma(1e-4, 60e-6),
    ],
    ids=str,
)
def test_a_start_narrower_than_the_grid_is_warned_of(cloud, solver):
    with pytest.warns(sbrp.SbrpWarning, match="not resolved"):
        sbrp.simulate(cloud, "hall", solver, 1)


def test_a_solver_that_leaves_a_rate_out_resumes(standard_cloud):
    class OneRate(GridSolver):
        def prepare(self, cloud, kernel, threshold):
            inner = sbrp.make_solver("lfm").prepare(cloud, kernel, threshold)
            return attrs.evolve(
                inner, rates=lambda states: sbrp.ProcessRates(accretion=states[:, -1] + 1)
            )

    run = sbrp.simulate(standard_cloud, "hall", OneRate(), 60, 60).resume(60)
    assert run.rates.autoconversion.tolist() == [0, 0, 0]
    assert run.rates.accretion.tolist() == [1, 1, 1]


@pytest.mark.parametrize("solver", ["lfm:smallest=50um", "lfm:largest=30um"])
@pytest.mark.filterwarnings("ignore::sbrp_core.SbrpWarning")
def test_a_threshold_on_either_side_of_the_grid_is_refused(standard_cloud, solver):
    with pytest.raises(sbrp.InputError, match="lies outside the grid"):
        sbrp.simulate(standard_cloud, "hall", solver, 60)

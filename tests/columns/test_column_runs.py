"""What works for a box works for a column."""

import itertools
import json
import pickle
from pathlib import Path

import attrs
import numpy as np
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core.testing import parametrize_with_checks

SMALL = "kid:layer=200,updraught=3"
STORED = Path(__file__).parents[1] / "data" / "stored"


def assert_same_run(first, second):
    xr.testing.assert_allclose(first.to_xarray(), second.to_xarray(), rtol=1e-9, atol=1e-25)


@parametrize_with_checks("kid", "deck", "rainshaft")
def test_conformance(check):
    check()


@pytest.mark.parametrize("method", ["lfm", "sb2006"])
def test_a_saved_run_resumes_as_the_unbroken_one(method, tmp_path):
    column = sbrp.make_column(SMALL)
    sbrp.simulate(column, "hall", method, 450, 30).save(tmp_path / "half.nc")
    resumed = sbrp.load(tmp_path / "half.nc").resume(1050)
    assert resumed.total_rain > 0.1
    assert_same_run(resumed, sbrp.simulate(column, "hall", method, 1500, 30))


def test_the_stored_column_opens_and_resumes():
    stored = sbrp.load(STORED / "result-v2-column.nc")
    assert stored.rain_water.shape == (stored.time.size, stored.height.size)
    longer = stored.resume(300)
    np.testing.assert_array_equal(longer.rain_water[: stored.time.size], stored.rain_water)
    held = longer.cloud_path + longer.rain_path + longer.vapour_path + longer.accumulated_rain
    np.testing.assert_allclose(held - longer.supplied_water, held[0], rtol=1e-12)
    assert longer.total_rain > stored.total_rain


def test_a_measured_spectrum_is_saved_with_its_rainshaft(tmp_path):
    rain = sbrp.Binned([2e-4, 5e-4, 1e-3], [300, 20]) + sbrp.MarshallPalmer(rain_rate="1 mm/h")
    column = sbrp.make_column("rainshaft", rain=rain, humidity="80 %", base=300, depth=130)
    run = sbrp.simulate(column, "hall", duration=60)
    assert run.rain_path[0] + run.cloud_path[0] == pytest.approx(130 * rain.water)
    run.save(tmp_path / "run.nc")
    assert sbrp.load(tmp_path / "run.nc").column == column
    with xr.open_dataset(tmp_path / "run.nc") as file:
        assert file.rain_water.dims == ("time", "height")
        assert file.surface_rain.standard_name == "precipitation_flux"
        assert file.height.positive == "up"


def test_a_changed_column_is_not_resumed():
    class Breeze(sbrp.Column):
        speed = 1.0

        def vertical_velocity(self, time):
            return Breeze.speed

    run = sbrp.simulate(Breeze(top=200), "hall", "kessler", 30)
    Breeze.speed = 2.0
    with pytest.raises(sbrp.InputError, match="other values"):
        run.resume(30)


def test_a_traced_scheme_equals_the_same_scheme_in_numpy():
    class Plain(sbrp.BulkScheme):  # not frozen, so it is not traced
        threshold = sbrp.make_scheme("sb2006").threshold

        def evaluate(self, state, kernel):
            return sbrp.make_scheme("sb2006").evaluate(state, kernel)

    column = sbrp.make_column(SMALL, mixing=5)
    plain, traced = (
        sbrp.simulate(column, "hall", scheme, 1500)
        for scheme in (Plain(), sbrp.make_scheme("sb2006"))
    )
    np.testing.assert_allclose(
        traced.accumulated_rain, plain.accumulated_rain, rtol=1e-6, atol=1e-12
    )
    assert plain.total_rain > 0.01


def test_a_bad_rate_is_named_even_in_a_traced_scheme():
    @attrs.frozen
    class Negative(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            return sbrp.ProcessRates(rain_self_collection=1e-4 - state.cloud_water)

    for cloud in sbrp.make_column(SMALL), sbrp.Gamma(1e-3, 10e-6):
        with pytest.raises(sbrp.PluginError, match=r"negative.*rain_self_collection"):
            sbrp.simulate(cloud, "hall", Negative(), 600)


def test_sweeps_take_columns_and_their_options(tmp_path):
    found = sbrp.sweep(f"{SMALL},droplets=50,100/cm3", "hall", ["lfm", "kk2000"], duration=1200)
    assert found.droplets.values.tolist() == [50e6, 100e6]
    alone = sbrp.simulate(sbrp.make_column(SMALL, droplets=1e8), "hall", "kk2000", 1200)
    member = found.sel(method_name="kk2000").isel(cloud=1, kernel=0)
    np.testing.assert_allclose(member.surface_rain, alone.surface_rain)
    assert member.total_rain == alone.total_rain > 0
    assert sbrp.sweep(sbrp.make_column(SMALL), "hall", duration=60).method_name.item() == "lfm"


def test_a_column_sweep_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    column = pickle.loads(pickle.dumps(sbrp.make_column("deck", layer=40)))
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(
        processes=False, n_workers=1, scheduler_kwargs={"dashboard": False}, **loopback
    ) as client:
        found = sbrp.sweep(column, "hall", "sb2006", duration=600, executor=client)
    expected = sbrp.simulate(column, "hall", "sb2006", 600).mean_rain_path
    assert found.mean_rain_path.item() == pytest.approx(expected)


def test_compare_prints_and_draws_a_column_from_a_case_file(cli):
    Path("case.toml").write_text(
        'duration = "25 min"\n[column]\nname = "kid"\nlayer = "200 m"\ndroplets = "30/cm3"\n'
    )
    done = cli("compare case.toml --scheme sb2006 --scheme kk2000 -o column.pdf")
    column = sbrp.make_column("kid", layer=200, droplets=3e7)
    row = next(line.split() for line in done.out.splitlines() if line.startswith("lfm"))
    run = sbrp.simulate(column, "hall", duration=1500)
    expected = run.onset(), run.peak_rain * 3600, run.total_rain, run.mean_rain_path * 1e3
    np.testing.assert_allclose(np.array(row[2:6], float), expected, rtol=0.005)
    assert Path("column.pdf").read_bytes().startswith(b"%PDF")


def test_run_resume_plot_and_sweep_on_the_command_line(cli):
    shaft = "--column rainshaft:base=200,depth=200 --rain-rate 5mm/h"
    assert cli(f"run {shaft} --duration 1min -o a.nc -o a.csv").code == 0
    resumed = json.loads(cli("run --resume a.nc --duration 1min --json").out)
    assert resumed["time"][-1] == 120
    assert 0 < resumed["total_rain"] < 200 * sbrp.MarshallPalmer(rain_rate="5 mm/h").water
    assert Path("a.csv").read_text().startswith("time (s),cloud_path (kg m-2)")
    assert cli("plot a.nc").code == 0
    assert "onset s" in cli("sweep --column deck:water=0.5,1g/m3 --duration 1min").out
    assert "makes its own drops" in cli("run --column kid --water 1g/m3").err


class InCelsius(sbrp.Column):
    def temperature(self, height):
        return 15 - 0.0065 * height


class Branching(sbrp.Column):
    def vapour(self, height):
        return 0.01 if height < 500 else 0.005


@pytest.mark.parametrize(
    ("column", "options", "words"),
    [
        ("kid", {"method": "galerkin"}, "box only"),
        ("kid", {"until": 0.5}, "closed box"),
        ("deck", {"air_density": 0.7}, "deck:air_density=0.7"),
        ("kid:layer=0.01", {}, "levels"),
        ("kid:dt=1e-6", {}, "steps"),
        ("kid", {"method": "lfm:dt=1e-6"}, "steps"),
        ("deck:mixing=1e12", {}, "steps"),
        ("kid", {"every": 0.1}, "MiB"),
        ("kid:dt=60", {}, "crosses a layer"),
        (InCelsius(), {}, "temperature of 15"),
        (Branching(), {}, "np.where"),
    ],
)
def test_bad_input_is_refused_with_its_cause(column, options, words):
    with pytest.raises(sbrp.SbrpError, match=words):
        sbrp.simulate(sbrp.make_column(column), "hall", **options)


@pytest.mark.parametrize("method", ["sb2006", "lfm:bins_per_doubling=1"])
def test_scores_come_from_every_step(method, tmp_path):
    column = sbrp.make_column("kid:layer=100,updraught=3,dt=10")
    each_step = sbrp.simulate(column, "hall", method, 2400, 10)
    sbrp.simulate(column, "hall", method, 1200, 1200).save(tmp_path / "half.nc")
    seldom = sbrp.load(tmp_path / "half.nc").resume(1200)
    assert seldom.scores() == pytest.approx(each_step.scores(), rel=1e-9)
    assert seldom.onset("5 mm/h") == pytest.approx(each_step.onset("5 mm/h"))
    assert seldom.peak_rain == pytest.approx(each_step.surface_rain.max())
    mean = np.trapezoid(each_step.rain_path, each_step.time) / 2400
    assert seldom.mean_rain_path == pytest.approx(mean, rel=2e-3)


@pytest.mark.parametrize("column", ["kid:layer=200m", "deck:layer=400m"])
def test_a_cloud_of_few_layers_is_warned_of(column):
    with pytest.warns(sbrp.SbrpWarning, match="spans only"):
        sbrp.simulate(sbrp.make_column(column), "hall", "sb2006", 900)


def test_settled_droplets_are_told_from_rain():
    run = sbrp.simulate(sbrp.make_column("deck:base=0,collisions=false"), "hall", "sb2006", 600)
    assert run.settled_droplets[-1] == pytest.approx(run.total_rain, rel=1e-3)
    assert "droplets that settled" in str(run)
    shaft = sbrp.simulate(sbrp.make_column("rainshaft:layer=250"), "hall", "sb2006", 1200)
    assert shaft.settled_droplets[-1] < 1e-3 * shaft.total_rain


def test_a_column_that_cannot_fit_is_refused_before_any_table_is_made(monkeypatch):
    solver = sbrp.make_solver("lfm:bins_per_doubling=64")
    monkeypatch.setattr(type(solver), "prepare_column", None)
    with pytest.raises(sbrp.InputError, match="coarsen the grid"):
        sbrp.simulate(sbrp.make_column("deck:layer=0.1m,mixing=0"), "hall", solver)


def test_heating_gives_the_adiabatic_cloud():
    """A parcel's water from saturation adjustment, integrated here in small steps of pressure."""
    from sbrp_core.air import saturation_mixing_ratio

    column = sbrp.make_column("kid:heating=true,collisions=false,falling=false,droplets=5e8")
    run = sbrp.simulate(column, "hall", "sb2006", 900)
    level = np.searchsorted(run.height, 1300)
    heights = np.linspace(run.height[level] - 2400 / np.pi, run.height[level], 500)
    pressures, total = column.pressure(heights), column.vapour(heights[0])
    temperature, water = column.temperature(heights[0]), 0.0
    for lower, upper in itertools.pairwise(pressures):
        temperature *= (upper / lower) ** (287.05 / 1005)
        for _ in range(10):
            change = max(
                0.2 * (total - water - saturation_mixing_ratio(temperature, upper)), -water
            )
            temperature, water = temperature + 2.477e6 / 1005 * change, water + change
    assert run.cloud_water[-1, level] == pytest.approx(water, rel=0.01)
    assert run.temperature[-1, level] == pytest.approx(temperature, abs=0.05)

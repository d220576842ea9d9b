"""The two-dimensional flows: their physics against independent values, and their runs."""

import attrs
import numpy as np
import pytest
import xarray as xr
from PIL import Image
from scipy.optimize import brentq

import sbrp_core as sbrp
from sbrp_core.air import saturation_mixing_ratio
from sbrp_core.numerics import MoistAir
from sbrp_core.testing import parametrize_with_checks

COARSE_BINS = "lfm:bins_per_doubling=1"
DRIZZLE = sbrp.make_environment(
    "stratocumulus", layer=150, droplets=20e6, spin_up=100, probes=[(400, 1300)]
)


@attrs.frozen(kw_only=True)
class Wind(sbrp.Flow):
    """A level wind through dry air."""

    speed: float = 5.0

    def stream_function(self, x, height, time):
        return -self.speed * height

    def vapour(self, height):
        return 1e-3


@pytest.fixture(scope="module")
def drizzle():
    return sbrp.simulate(DRIZZLE, "hall", COARSE_BINS, 1200, 200)


@pytest.mark.parametrize("method", ["sb2006", COARSE_BINS])
@pytest.mark.parametrize(
    "flow",
    [
        "cumulus:layer=250,spacing=600,advection=wrf5",
        "stratocumulus:layer=250,droplets=1e7,spin_up=0,relaxation=300,calm=100,advection=wrf3",
    ],
)
def test_water_and_energy_close_while_it_rains(flow, method):
    run = sbrp.simulate(sbrp.make_environment(flow), "hall", method, 3000, 300)
    assert run.total_rain > 1e-3
    assert abs(run.supplied_water[-1]) > 1e-3
    water = run.cloud_path + run.rain_path + run.vapour_path + run.accumulated_rain
    np.testing.assert_allclose(water - run.supplied_water, water[0], rtol=1e-12)
    np.testing.assert_allclose(run.energy - run.supplied_energy, run.energy[0], rtol=1e-12)


def test_in_still_air_each_cell_keeps_its_energy():
    still = sbrp.make_environment("stratocumulus", layer=150, mass_flux=0)
    run = sbrp.simulate(still, "hall", "sb2006", 60)
    heating = 1005 * run.air_density[:, None] * (run.temperature[-1] - run.temperature[0])
    assert heating.max() > 1000
    np.testing.assert_allclose(heating, 2.47706e6 * run.cloud_water[-1], atol=1e-6)


@pytest.mark.parametrize("flow", ["stratocumulus:layer=150", "cumulus:layer=300"])
def test_the_flow_has_no_divergence(flow):
    """Otherwise air of one humidity and potential temperature would not keep them."""
    made = sbrp.make_environment(flow)

    @attrs.frozen(kw_only=True)
    class Uniform(sbrp.Flow):
        periodic = made.periodic

        def stream_function(self, x, height, time):
            return made.stream_function(x, height, time)

        def temperature(self, height):
            return 300 * (self.pressure(height) / 1e5) ** (287.05 / 1005)

        def pressure(self, height):
            return made.pressure(height)

        def vapour(self, height):
            return 1e-4

    sizes = {"width": made.width, "top": made.top, "layer": made.layer}
    run = sbrp.simulate(Uniform(**sizes, advection="wrf5"), "hall", "kessler", 2000, 2000)
    np.testing.assert_allclose(run.vapour[-1] / run.air_density[:, None], 1e-4, rtol=1e-12)
    np.testing.assert_allclose(run.temperature[-1], run.temperature[0], rtol=1e-12)


@pytest.mark.parametrize("method", ["sb2006", "lfm:bins_per_doubling=2"])
def test_without_collisions_the_cloud_is_adiabatic(method):
    flow = sbrp.make_environment("stratocumulus", spacing=150)
    run = sbrp.simulate(flow, "hall", method, 900, 900)

    def adiabatic(temperature, pressure):
        def excess(liquid):
            warmed = temperature + 2.47706e6 / 1005 * liquid
            return 7.5e-3 - liquid - saturation_mixing_ratio(warmed, pressure)

        return max(brentq(excess, -7e-3, 7e-3), 0.0)

    air = flow.temperature(run.height), flow.pressure(run.height)
    expected = run.air_density * np.vectorize(adiabatic)(*air)
    # Rising air lags below that value by its supersaturation, and sinking air above.
    np.testing.assert_allclose(run.cloud_water[-1].mean(axis=1), expected, atol=0.02 * expected[-1])
    assert run.cloud_path[-1] == pytest.approx(60 * expected.sum(), rel=0.01)
    assert run.total_rain == 0


def test_the_cases_have_their_published_winds():
    def peak(name, x, height, time):
        stream = sbrp.make_environment(name).stream_function
        return stream(np.array(x + 0.5), height, time) - stream(np.array(x - 0.5), height, time)

    assert peak("stratocumulus", 375, 750, 0) == pytest.approx(1.2, rel=1e-5)
    assert [peak("stratocumulus:calm=600,mass_flux=1", 375, 750, t) for t in (600, 900, 1300)] == (
        pytest.approx([0, 0.5, 1], rel=1e-5)
    )
    times = 0, 900, 1200, 1500, 1950, 3000
    assert [peak("cumulus", 4500, 1700, time) for time in times] == pytest.approx(
        [1, 1, 4.5, 8, 5, 2], rel=1e-5
    )
    assert peak("cumulus", 4500, 2200, 0) == pytest.approx(np.cos(np.pi / 4), rel=1e-5)
    assert peak("cumulus", 3000, 1700, 1500) == peak("cumulus", 4500, 2800, 1500) == 0


def test_the_cumulus_rains_as_the_bins_of_kid_do():
    """TAU in KiD-A on 100 m cells: onset at 1920 s, 2.07 mm, and a mean rain path of 0.419."""
    flow = sbrp.make_environment("cumulus", layer=150, spacing=300)
    run = sbrp.simulate(flow, "hall", "lfm:bins_per_doubling=2,dt=2", every=600)
    assert run.onset() == pytest.approx(1920, rel=0.05)
    assert run.mean_rain_path == pytest.approx(0.419, rel=0.15)
    assert 0.7 * 2.07 < run.total_rain < 2.07  # its drops evaporate without ventilation


@pytest.mark.parametrize("method", ["sb2006", "lfm:bins_per_doubling=2"])
def test_a_fixed_grid_agrees_with_the_moving_layers(method):
    moving, fixed = (
        sbrp.simulate(sbrp.make_column("kid", advection=scheme), "hall", method, 2400)
        for scheme in (None, "monotone")
    )
    assert type(fixed) is sbrp.ColumnResult
    assert fixed.onset() == pytest.approx(moving.onset(), rel=0.02)
    assert fixed.total_rain == pytest.approx(moving.total_rain, rel=0.05)
    assert fixed.cloud_path.max() == pytest.approx(moving.cloud_path.max(), rel=0.01)


def test_nuclei_return_so_that_a_drizzling_cloud_lasts():
    def droplets(regeneration):
        flow = attrs.evolve(DRIZZLE, regeneration=regeneration)
        run = sbrp.simulate(flow, "hall", "sb2006", "4 h", 3600)
        return run.cloud_number[-1].max() / flow.droplets

    assert 0.7 < droplets(600) < 1.2
    assert droplets(None) < 0.3


def test_a_runaway_law_of_growth_cannot_take_the_air_s_vapour():
    physics = DRIZZLE.microphysics(sbrp.make_scheme("sb2006"), sbrp.make_kernel("hall"), 40e-6)
    runaway = attrs.evolve(physics, grow=lambda states, *_: 1e6 * states)
    drops = physics.state_of(sbrp.Gamma(1e-7, 3e-6))[:, None]
    air = MoistAir(5.0, 1.0, np.array([0.0101]), 0.01, 1e-10)
    _, _, gain = runaway.condense(drops, np.zeros(1), drops, 0.2, air)
    assert 0 < gain < 2e-4  # twice the excess would swing as far below saturation


def test_nothing_collides_or_falls_in_the_spin_up(drizzle):
    idle = attrs.evolve(DRIZZLE, spin_up=0, collisions=False, falling=False)
    paths = sbrp.simulate(idle, "hall", COARSE_BINS, 200, 200).steps[:, 2]
    np.testing.assert_array_equal(paths == drizzle.steps[:41, 2], drizzle.steps[:41, 0] <= 100)
    default = sbrp.simulate(attrs.evolve(DRIZZLE, spin_up=3600, layer=375), "hall", "kessler")
    assert default.time[-1] == 5400
    assert default.accumulated_rain[default.time == 3600] == 0 < default.total_rain


def test_threads_do_not_change_the_answer(drizzle):
    for threads in (1, 3):
        run = sbrp.simulate(attrs.evolve(DRIZZLE, threads=threads), "hall", COARSE_BINS, 1200, 200)
        np.testing.assert_array_equal(run.final_state, drizzle.final_state)


def test_only_the_spectra_that_were_asked_for_are_kept(drizzle):
    assert drizzle.rain_water.shape == (7, 10, 10)
    total = drizzle.cloud_water + drizzle.rain_water
    np.testing.assert_allclose(drizzle.spectra.water.sum(axis=1), total.mean(axis=(1, 2)))
    probed = drizzle.spectra_at("1.25 km", x=310)
    np.testing.assert_allclose(probed.water.sum(axis=1), total[:, 8, 2])
    # On this coarse grid, the slopes within bins matter.
    np.testing.assert_allclose(
        probed.reflectivity_dbz[1:], drizzle.reflectivity_dbz[1:, 8, 2], atol=0.3
    )
    with pytest.raises(sbrp.InputError, match=r"probes=\[\(900, 60\)\]"):
        drizzle.spectra_at(60, 900)


def test_a_saved_run_opens_and_resumes(drizzle, tmp_path):
    sbrp.simulate(DRIZZLE, "hall", COARSE_BINS, 600, 200).save(tmp_path / "half.nc")
    resumed = sbrp.load(tmp_path / "half.nc").resume(600)
    assert type(resumed) is sbrp.FlowResult
    xr.testing.assert_equal(resumed.to_xarray(), drizzle.to_xarray())
    with xr.open_dataset(tmp_path / "half.nc") as stored:
        assert stored.rain_water.dims == ("time", "height", "x")


def test_flows_are_compared_and_swept(drizzle):
    shares = []
    found = sbrp.compare(
        DRIZZLE,
        "hall",
        ["sb2006"],
        solver=COARSE_BINS,
        duration=1200,
        every=200,
        progress=shares.append,
    )
    assert found.reference.total_rain == drizzle.total_rain
    assert (shares == sorted(shares), len(shares) > 8, shares[-1]) == (True, True, 1)
    swept = sbrp.sweep(
        [DRIZZLE, "stratocumulus:layer=150,spin_up=100"], "hall", "sb2006", duration=1200, every=200
    )
    drizzling, polluted = swept.mean_rain_path.squeeze().values
    assert drizzling == found.scores[0].run.mean_rain_path > 10 * polluted


def test_a_figure_has_streamlines_and_can_move(drizzle, tmp_path, cli):
    figure = drizzle.plot("rain_water", time="10 min", animation=tmp_path / "rain.gif")
    mesh, lines = figure.axes[0].collections
    np.testing.assert_allclose(mesh.get_array()[-2], 1e3 * drizzle.rain_water[3, -2])
    assert len(lines.levels) == 10
    arrows = [(*text.xyann, *text.xy) for text in figure.axes[0].texts[1:]]
    rising = [z1 > z0 for x0, z0, _, z1 in arrows if 0.05 < x0 < 0.7 and z1 != z0]
    assert rising
    assert all(rising)
    with Image.open(tmp_path / "rain.gif") as animation:
        assert animation.n_frames == 7
    drizzle.save("run.nc")
    assert cli("plot run.nc run.nc --time 400").code == 0
    assert "at most 1200" in cli("plot run.nc --time 1h").err


class Gale(Wind):
    def stream_function(self, x, height, time):
        return x * height


class Scalar(Wind):
    def stream_function(self, x, height, time):
        return 1.0 if x > 3 else 0.0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Wind(dt=20), "crosses .* cells in a step of 20 s. Make dt 12 s or less"),
        (lambda: sbrp.make_environment("cumulus:dt=10"), "At 1500 s the air crosses"),
        (lambda: Wind(layer=600), "3 × 3 cells"),
        (lambda: Wind(layer=1e-3), "at most 1e"),
        (lambda: Wind(layer=2), "Enlarge layer, or take fewer bins"),
        (lambda: Wind(probes=[(1, 2000)]), "must lie in the domain"),
        (lambda: Wind(probes="1,2"), "300/1200"),
        (lambda: Wind(advection="wrf"), "Choose from: monotone, wrf3, wrf5"),
        (lambda: sbrp.make_column("deck:advection=wrf3"), "no mixing or relaxation"),
        (Gale, "periodic = False"),
        (Scalar, "np.where"),
    ],
)
def test_what_cannot_work_is_refused_before_the_first_step(make, message):
    def progress(share):
        pytest.fail("it ran")

    with pytest.raises(sbrp.SbrpError, match=message):
        sbrp.simulate(make(), "hall", progress=progress)


@parametrize_with_checks(Wind(layer=300), DRIZZLE, "kid:advection=wrf3,layer=100")
def test_conformance(check):
    check()

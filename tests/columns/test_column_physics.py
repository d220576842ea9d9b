"""Columns against exact solutions and published check values."""

import math

import attrs
import numpy as np
import pytest
from scipy import integrate

import sbrp_core as sbrp
from sbrp_core._physics import moist_air
from sbrp_core.air import BeardFallSpeed, air_at, ventilation

HALL = sbrp.make_kernel("hall")
RAIN = sbrp.GammaDiameter(water=5e-4, radius=sbrp.drop_radius(5e-4 / 3000))


def budget(run):
    held = run.cloud_path + run.rain_path + run.vapour_path
    return np.ptp(held + run.accumulated_rain - run.supplied_water) / held.max()


def test_growth_coefficient_and_ventilation_have_pysdms_values():
    found = moist_air.growth_coefficient(np.array([283.15, 293.15]), np.array([8e4, 9e4]))
    np.testing.assert_allclose(found, [9.9018e-11, 1.2841e-10], rtol=1e-4)
    # PySDM's are for a viscosity of 1.6601e-5 m2/s. f depends on v³/ν, so other speeds give them.
    viscosity = air_at(293.15, 9e4).viscosity / air_at(293.15, 9e4).density
    assert viscosity == pytest.approx(1.696e-5, rel=0.003)  # by Sutherland's law
    speeds = np.array([0.25, 4]) * np.cbrt(viscosity / 1.6601e-5)
    found = ventilation(np.array([50e-6, 500e-6]), speeds)
    np.testing.assert_allclose(found, [1.1169, 4.8331], rtol=1e-4)


@pytest.mark.parametrize("method", ["lfm", "sb2006"])
@pytest.mark.parametrize(("updraught", "path"), [(2, 1.443), (3, 3.069)])
def test_condensation_alone_gives_the_exact_water(method, updraught, path):
    column = sbrp.make_column("kid", updraught=updraught, collisions=False, falling=False)
    run = sbrp.simulate(column, HALL, method, duration=900, every=300)
    assert run.cloud_path[-1] + run.rain_path[-1] == pytest.approx(path, rel=0.003)
    inside = (run.height > 1200) & (run.height < 1700)
    np.testing.assert_allclose((run.cloud_number + run.rain_number)[-1, inside], 50e6, rtol=0.01)


@pytest.mark.parametrize("dispersion", [0.1, 0.2, 0.3])
def test_the_variance_of_r2_is_that_of_a_random_walk_with_the_broadening_law(dispersion):
    column = sbrp.make_column("kid", dispersion=dispersion, collisions=False, falling=False)
    drops = sbrp.simulate(column, HALL, "lfm", 900, 900).spectra_at(1400)[-1]
    spread = drops.moment(4 / 3) * drops.number / drops.moment(2 / 3) ** 2 - 1
    random = np.random.default_rng(0)
    shape = 1 / (3 * dispersion) ** 2
    walk = 3e-6**2 * random.gamma(shape, 1 / shape, 40_000) ** (2 / 3)
    while walk.mean() < sbrp.drop_radius(1.0) ** 2 * drops.moment(2 / 3) / drops.number:
        gain = 0.01 * walk.mean()
        noise = random.normal(0, np.sqrt(8 * dispersion**2 * walk.mean() * gain), walk.size)
        walk = np.abs(walk + (1 - 2 * dispersion**2) * gain + noise)
    assert spread == pytest.approx(walk.var() / walk.mean() ** 2, rel=0.03)


@attrs.frozen(kw_only=True)
class Chamber(sbrp.Column):
    """So few drops that they do not change the humidity."""

    drops: object
    humidity: float
    top: float = 100.0
    dispersion: float = 0.02
    droplets: float = 1e4
    collisions: bool = False
    falling: bool = False

    def temperature(self, height):
        return 293.15

    def pressure(self, height):
        return 9e4

    def vapour(self, height):
        return self.humidity * self.saturation(height)

    def spectrum(self, height):
        return self.drops


@pytest.mark.parametrize("method", ["lfm", "kk2000"])
def test_droplets_grow_by_the_square_root_law(method):
    drops = sbrp.Gamma(number=1e4, radius=10e-6, nu=60)
    run = sbrp.simulate(Chamber(drops=drops, humidity=1.01), HALL, method, 120, 120)
    radius = sbrp.drop_radius(run.moments.cloud_mass[-1, 0])
    assert radius**2 - 10e-6**2 == pytest.approx(2 * 1.2841e-10 * 0.01 * 120, rel=0.01)


@pytest.mark.parametrize(
    ("radius", "speed", "factor"), [(50e-6, 0.25, 1.1160), (500e-6, 4, 4.8172)]
)
def test_a_raindrop_evaporates_at_the_check_values_rate(radius, speed, factor):
    drops = sbrp.Gamma(number=1e-2 if radius > 1e-4 else 1, radius=radius, nu=300)
    column = Chamber(drops=drops, humidity=0.8, fall_speed=lambda radii: speed + 0 * radii)
    run = sbrp.simulate(column, HALL, "lfm:bins_per_doubling=8", 0.1, 0.1)
    loss = -np.diff(run.rain_water[:, 0] + run.cloud_water[:, 0])[0] / 0.1 / drops.number
    assert loss == pytest.approx(4e3 * math.pi * radius * 1.2841e-10 * factor * 0.2, rel=0.005)


@pytest.mark.filterwarnings("ignore:The grid cuts off")
def test_evaporation_removes_the_drops_that_it_should():
    drops = sbrp.GammaDiameter(water=1e-7, radius=100e-6)
    run = sbrp.simulate(Chamber(drops=drops, humidity=0.8), HALL, "lfm", 120, 120)
    # The largest drop that is gone in 120 s, from the growth law run backward.
    speed = BeardFallSpeed()

    def backward(time, surface):
        radius = np.sqrt(surface)
        return 2 * 1.2841e-10 * 0.2 * ventilation(radius, speed(radius))

    gone = np.sqrt(integrate.solve_ivp(backward, (0, 120), [1e-14], rtol=1e-8, atol=1e-18).y[0, -1])
    left = run.cloud_number[-1, 0] + run.rain_number[-1, 0]
    assert left == pytest.approx(drops.moments_between([gone, np.inf], 0)[0], rel=0.03)
    bulk = sbrp.simulate(Chamber(drops=drops, humidity=0.8), HALL, "sb2006", 120, 120)
    assert bulk.rain_number[-1, 0] < 0.5 * bulk.rain_number[0, 0]


def power_law(radii):
    return 130 * np.sqrt(2 * radii)


def exact_surface_rain(time):
    """Drops at the ground at this time began between 2500 and 4000 m."""
    radii = np.geomspace(*((height / time / 130) ** 2 / 2 for height in (2500, 4000)), 2001)
    return np.trapezoid(RAIN.mass_density(radii) * power_law(radii), np.log(radii))


@pytest.mark.filterwarnings("ignore:The grid cuts off")
def test_falling_alone_converges_to_the_exact_rainshaft():
    assert exact_surface_rain(600) * 3600 == pytest.approx(5.886, rel=1e-3)
    errors = []
    for layer, bins in (80, 2), (40, 4), (20, 8):
        still = {"collisions": False, "growth": False, "fall_speed": power_law}
        column = sbrp.make_column("rainshaft", layer=layer, **still)
        run = sbrp.simulate(column, HALL, f"lfm:bins_per_doubling={bins},smallest=5um", 900, 60)
        exact = np.array([exact_surface_rain(time) for time in run.time[1:]])
        errors.append(np.abs(run.surface_rain[1:] - exact).max() / exact.max())
    assert run.surface_rain[10] * 3600 == pytest.approx(5.886, rel=0.003)
    assert errors[2] < 0.6 * errors[1] < 0.6**2 * errors[0]


def test_two_moments_sort_no_drop_beyond_the_limit_and_arrive_near_the_bins():
    column = sbrp.make_column("rainshaft", collisions=False, growth=False)
    bins, bulk = (sbrp.simulate(column, HALL, method, 1500) for method in ("lfm", "sb2006"))
    assert bulk.moments.rain_mass[bulk.rain_water > 1e-12].max() < 5.01e-6
    assert bulk.total_rain == pytest.approx(bins.total_rain, rel=0.1)
    assert bulk.onset() > 0.8 * bins.onset()  # with µ = 0 it would be a fifth of it


@pytest.mark.parametrize("method", ["lfm", "sb2006", "calibrated:nu=1"])
@pytest.mark.parametrize("density", [1.225, 0.6])
def test_without_falling_mixing_and_growth_each_layer_is_a_box(method, density):
    column = sbrp.make_column(
        "deck", base=0, depth=300, layer=100, dt=10, water=1.2e-3, droplets=1e8,
        air_density=density, falling=False, mixing=0, renewal=None,
    )  # fmt: skip
    made = sbrp.make_solver(method) if method == "lfm" else sbrp.make_scheme(method)
    run = sbrp.simulate(column, HALL, made, 1200, 300)
    air = {"air_density": density} if method == "sb2006" else {}
    for level, height in enumerate(run.height[1:], start=1):
        box = sbrp.simulate(column.spectrum(height), HALL, made, 1200, 300, **air)
        for ours, theirs in zip(run.moments.rows, box.moments.rows, strict=True):
            np.testing.assert_allclose(ours[:, level], theirs, rtol=1e-8)


def test_mixing_and_renewal_follow_their_linear_equations():
    quiet = {"collisions": False, "falling": False, "base": 0, "depth": 400}
    mixed = sbrp.simulate(
        sbrp.make_column("deck", renewal=None, **quiet), HALL, "sb2006", 3600, 3600
    )
    first_mode = mixed.cloud_water @ np.cos(np.pi * mixed.height / 400)
    decay = math.exp(-5 * (math.pi / 400) ** 2 * 3600)
    assert first_mode[1] / first_mode[0] == pytest.approx(decay, rel=0.005)

    renewed = sbrp.simulate(sbrp.make_column("deck", renewal=600, **quiet), HALL, "lfm", 7200, 7200)
    first_mode = renewed.cloud_water @ np.cos(np.pi * renewed.height / 400)
    balance = 1 / (1 + 600 * 5 * (math.pi / 400) ** 2)
    assert first_mode[1] / first_mode[0] == pytest.approx(balance, rel=0.005)


@pytest.mark.parametrize("method", ["lfm", "sb2001"])
def test_amounts_per_m3_do_not_depend_on_the_airs_density(method):
    dense, thin = (
        sbrp.simulate(sbrp.make_column("deck", droplets=2e7, air_density=it), HALL, method, 600)
        for it in (1.225, 0.4)
    )
    np.testing.assert_allclose(thin.rain_water, dense.rain_water, rtol=1e-6, atol=1e-15)
    np.testing.assert_allclose(thin.accumulated_rain, dense.accumulated_rain, rtol=1e-6, atol=1e-15)


def test_in_real_air_a_layer_keeps_its_mixing_ratio():
    column = sbrp.make_column("kid", air_density=None, collisions=False, falling=False)
    run = sbrp.simulate(column, HALL, "sb2006", 900, 900)
    mass_below = np.cumsum(run.air_density * np.diff(run.height_bounds))
    lifted = column.density(np.zeros(1))[0] * 2 * 1200 / math.pi
    expected = column.vapour(np.interp(mass_below - lifted, mass_below, run.height))
    total = (run.vapour + run.cloud_water)[-1] / run.air_density
    np.testing.assert_allclose(total, expected, rtol=0.005)
    excess = np.maximum(expected - column.saturation(run.height), 0) * run.air_density
    assert run.cloud_path[-1] == pytest.approx(excess @ np.diff(run.height_bounds), rel=0.005)


@attrs.frozen(kw_only=True)
class Oscillating(sbrp.Column):
    top: float = 2000.0
    layer: float = 100.0
    mixing: float = 5.0

    def temperature(self, height):
        return 290 - 0.0065 * height

    def pressure(self, height):
        return 1e5 * np.exp(-height / 8400)

    def vapour(self, height):
        return np.minimum(0.95 * self.saturation(height), 0.011)

    def vertical_velocity(self, time):
        return 3 * math.sin(math.pi * time / 600 - 0.5)


@pytest.mark.parametrize("method", ["lfm", "sb2006", "kessler"])
@pytest.mark.parametrize(
    "column",
    [
        Oscillating(),
        sbrp.make_column("kid", updraught=5, layer=150, air_density=None),
        sbrp.make_column("deck", droplets=2e7, layer=60),
        sbrp.make_column("rainshaft", humidity=0.3, base=500, depth=330, layer=60, dt=60),
    ],
    ids=lambda column: column.name,
)
def test_the_budget_closes_and_nothing_is_negative_at_any_step(column, method):
    run = sbrp.simulate(column, HALL, method, 1500, every=60 if column.dt else 10)
    assert budget(run) < 1e-12
    assert run.total_rain > 0
    assert min(run.vapour.min(), run.surface_rain.min(), np.diff(run.accumulated_rain).min()) >= 0
    assert np.min(run.moments.rows) >= 0


def test_a_cloud_that_sinks_back_evaporates_and_forms_again():
    column = attrs.evolve(Oscillating(), collisions=False, falling=False, mixing=0)
    run = sbrp.simulate(column, HALL, "lfm", 2400, 50)
    first, gone, second = (np.searchsorted(run.time, time) for time in (700, 1300, 1900))
    assert run.cloud_path[gone] < 0.01 * run.cloud_path[first]
    assert run.cloud_number[second].max() == pytest.approx(run.cloud_number[first].max(), rel=0.1)


def test_surface_rain_adds_up_to_the_total():
    run = sbrp.simulate(sbrp.make_column("kid"), HALL, "sb2006")
    assert np.trapezoid(run.surface_rain, run.time) == pytest.approx(run.total_rain, rel=0.002)


@pytest.mark.slow
def test_kid_has_converged_at_its_defaults():
    droplets, duration = 50e6, 1800  # the benchmark has the whole hour, and 150e6 too
    usual = sbrp.simulate(sbrp.make_column("kid", droplets=droplets), HALL, duration=duration)
    column = sbrp.make_column("kid", droplets=droplets, layer=20)  # which halves its step too
    fine = sbrp.simulate(column, HALL, "lfm:bins_per_doubling=8,dt=0.5", duration)
    assert usual.onset() == pytest.approx(fine.onset(), rel=0.01)
    assert usual.total_rain == pytest.approx(fine.total_rain, rel=0.02)
    # TAU with the same kernel, which is not converged, so only a band.
    tau_onset, tau_path = 1260, 0.826
    assert usual.onset() == pytest.approx(tau_onset, rel=0.15)
    assert usual.rain_path.max() == pytest.approx(tau_path, rel=0.2)

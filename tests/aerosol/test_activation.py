"""Aerosol, the laws of activation, and their use in columns, flows and sweeps."""

import attrs
import numpy as np
import pytest
import xarray
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

import sbrp_core as sbrp
from sbrp_core import air
from sbrp_core.numerics import trace
from sbrp_core.testing import checks_for

MODE = {"number": "300/cm3", "radius": "0.05 um", "sigma": 2, "kappa": 0.61}
AEROSOL = sbrp.Aerosol(**MODE)
BASE = 283.0, 85000.0


def law(name):
    return sbrp.make_column("kid", aerosol=AEROSOL, activation=name).activation


@attrs.frozen
class Proportional(sbrp.Activation):
    def droplets(self, aerosol, updraught, temperature, pressure):
        return 1e8 * updraught


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"kappa": -0.1}, "kappa must be at least 0"),
        ({"kappa": None}, "needs its hygroscopicity"),
        ({"sigma": 0.5}, "geometric standard deviation"),
        ({"radius": 0.04}, "in metres"),
        ({"diameter": "0.1 um"}, "either its radius or its diameter"),
        ({"number": -1}, "above 0"),
        ({"spectrum": sbrp.Binned([1e-8, 1e-7], [1e8])}, "Give only kappa"),
    ],
)
def test_bad_aerosol_is_refused(changes, words):
    with pytest.raises(sbrp.InputError, match=words):
        sbrp.Aerosol(**MODE | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"radius": "0.4 um"}, "diameters"), ({"number": 300}, "300/cm3"), ({"kappa": 6}, "sea salt")],
)
def test_implausible_aerosol_gets_a_warning(changes, words):
    with pytest.warns(sbrp.SbrpWarning, match=words):
        sbrp.Aerosol(**MODE | changes)


def test_an_aerosol_is_the_same_by_diameter_and_from_its_label():
    assert sbrp.Aerosol(3e8, None, 2, 0.61, diameter=1e-7) == sbrp.Aerosol(3e8, 5e-8, 2, 0.61)
    column = sbrp.make_column("kid", aerosol=AEROSOL + AEROSOL, activation="twomey:k=0.5")
    assert sbrp.make_column(str(column)) == column


def test_half_a_mode_activates_at_the_peak_of_its_medians_kohler_curve():
    def curve(ratio):
        activity = (ratio**3 - 1) / (ratio**3 - 0.39)
        return 1 - activity * np.exp(2 * 0.07457 / (1000 * 461.52 * 283 * 5e-8 * ratio))

    peak = -minimize_scalar(curve, bounds=(2, 100), method="bounded").fun
    assert AEROSOL.ccn(peak, 283) == pytest.approx(150e6, rel=1e-3)


@pytest.mark.parametrize(
    ("updraught", "expected"), [(0.1, 79300000.0), (1.0, 219500000.0), (5.0, 286100000.0)]
)
def test_abdul_razzak_and_ghan_is_pyrcels(updraught, expected):
    """The values are those of its `arg2000`, with a latent heat of 2.477e6 J/kg."""
    aerosol = AEROSOL + sbrp.Aerosol(10e6, 0.25e-6, 2, 1.28)
    assert law("arg2000").droplets(aerosol, updraught, *BASE) == pytest.approx(expected, rel=0.01)


def test_twomeys_formula_solves_his_budget():
    alpha, gamma = air.supersaturation_coefficients(*BASE)
    growth = air.growth_coefficient(*BASE)

    def imbalance(peak):
        def radii(s):
            return np.sqrt(growth * (peak**2 - s**2) / alpha) * 2e8 * 0.7 * (100 * s) ** 0.7 / s

        return alpha - gamma * 4 * np.pi * 1000 * growth * peak * quad(radii, 0, peak)[0]

    expected = 2e8 * (100 * brentq(imbalance, 1e-4, 0.1)) ** 0.7
    assert law("twomey:c=200/cm3,k=0.7").droplets(None, 1.0, *BASE) == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("name", ["twomey", "arg2000"])
def test_the_laws_are_near_the_parcel_and_can_be_traced(name):
    parcel = sbrp.simulate(sbrp.Parcel(aerosol=AEROSOL), "hall", duration=150, every=150)
    expected = law(name).droplets(AEROSOL, 1.0, *BASE)
    assert expected == pytest.approx(parcel.droplets, rel=0.15)
    program = trace(lambda rows: law(name).droplets(AEROSOL, *rows)[None], 3)
    assert program(np.array([[1.0, *BASE]]).T).item() == pytest.approx(expected, rel=1e-10)


def test_the_checks_notice_more_droplets_than_particles():
    with pytest.raises(sbrp.PluginError, match="more droplets"):
        checks_for(Proportional())[0]()


@attrs.frozen(kw_only=True)
class Lift(sbrp.Column):
    """Neutral air at 1 kg/m³ and 283 K, which rises steadily."""

    top: float = 600.0
    layer: float = 20.0
    speed: float = 1.0

    def temperature(self, height):
        return 283 - 9.80665 / 1005 * height

    def pressure(self, height):
        return 85000 * (self.temperature(height) / 283) ** (1005 / 287.05)

    def vapour(self, height):
        return np.minimum(0.98 * self.saturation(0 * height), self.saturation(height))

    def density(self, height):
        return 1.0

    def vertical_velocity(self, time):
        return self.speed


@pytest.mark.parametrize("advection", [None, "monotone"])
@pytest.mark.parametrize(("method", "speed"), [("sb2006", 0.5), ("sb2006", 2), ("lfm", 1)])
def test_a_column_activates_what_the_law_gives_for_its_updraught(method, speed, advection):
    still = {"collisions": False, "falling": False, "advection": advection}
    column = Lift(activation=Proportional(), speed=speed, **still)
    run = sbrp.simulate(column, "hall", method, 400 / speed)
    assert run.cloud_number[-1, 12] == pytest.approx(1e8 * speed, rel=0.02)


def test_a_heated_column_condenses_and_cools_as_the_parcel_does():
    column = Lift(aerosol=AEROSOL, heating=True, collisions=False, falling=False)
    run = sbrp.simulate(column, "hall", "sb2006", 600)
    parcel = sbrp.Parcel(aerosol=AEROSOL, collisions=False)
    expected = sbrp.simulate(parcel, "hall", duration=run.height[20], every=1000)
    assert run.temperature[-1, 20] == pytest.approx(expected.temperature[-1], abs=0.05)
    liquid = expected.cloud_water[-1] / expected.air_density[-1]
    assert run.cloud_water[-1, 20] == pytest.approx(liquid, rel=0.03)


def test_a_fixed_law_is_the_option_droplets():
    by_law, usual = (
        sbrp.simulate(sbrp.make_column("kid", **options), "hall", "sb2006", 900)
        for options in ({"activation": "fixed:number=80/cm3"}, {"droplets": 80e6})
    )
    np.testing.assert_allclose(by_law.moments.rows, usual.moments.rows, rtol=1e-9, atol=1e-20)


def test_a_flow_activates_at_its_own_updraught_and_resumes(tmp_path):
    flow = sbrp.make_environment("stratocumulus", aerosol=AEROSOL, layer=150, threads=1)
    run = sbrp.simulate(flow, "hall", "sb2006", 600, 300)
    fastest = (np.diff(run.stream_function[-1]) / 150).max() / run.air_density.mean()
    expected = law("arg2000").droplets(AEROSOL, fastest, 283.0, 9e4)
    assert run.cloud_number[-1].max() == pytest.approx(expected, rel=0.1)
    sbrp.simulate(flow, "hall", "sb2006", 300, 300).save(tmp_path / "half.nc")
    resumed = sbrp.load(tmp_path / "half.nc").resume(300)
    np.testing.assert_array_equal(resumed.final_state, run.final_state)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("kid", {"aerosol": AEROSOL, "droplets": 1e8}, "excludes aerosol"),
        ("kid", {"activation": "arg2000"}, "needs particles"),
        ("kid", {"activation": "twomey:k=0.7"}, "both its options"),
        ("kid", {"activation": "tuomey"}, "twomey"),
        ("kid", {"aerosol": "numbr=1e8"}, "no option 'numbr'"),
        ("deck", {"aerosol": AEROSOL}, "without growth"),
    ],
)
def test_bad_options_are_refused(name, options, words):
    with pytest.raises(sbrp.InputError, match=words):
        sbrp.make_column(name, **options)


def test_a_sweep_varies_each_mode(cli):
    fine = "number=50,500/cm3,radius=0.04um,sigma=1.4,kappa=0.61"
    coarse = "number=1/cm3,diameter=1:2:1um,sigma=1.5,kappa=1.28"
    done = cli(f"sweep --aerosol {fine} --aerosol {coarse} --duration 100 --every 50 --workers 1")
    assert done.code == 0, done.err
    with xarray.open_dataset("sweep.nc") as sweep:
        assert sweep.aerosol_number.values.tolist() == [5e7, 5e7, 5e8, 5e8]
        assert sweep.aerosol2_radius.values.tolist() == [5e-7, 1e-6] * 2
        found = sweep.peak_supersaturation.values.ravel()[-1]
    aerosol = sbrp.Aerosol(5e8, 4e-8, 1.4, 0.61) + sbrp.Aerosol(1e6, 1e-6, 1.5, 1.28)
    run = sbrp.simulate(sbrp.Parcel(aerosol=aerosol), "hall", duration=100, every=50)
    assert found == pytest.approx(run.peak_supersaturation)

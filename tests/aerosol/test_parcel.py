"""The parcel, against two other programs, exact limits and its own budgets."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sbrp_core as sbrp

MARINE = sbrp.Aerosol(number="100/cm3", radius="0.04 um", sigma=1.4, kappa=0.61)
GIANT = sbrp.Aerosol(number="0.01/cm3", radius="3 um", sigma=1.5, kappa=1.28)
TABLE = (Path(__file__).parents[1] / "data/parcel-peers.csv").read_text().splitlines()
PEERS = list(csv.DictReader(line for line in TABLE if line[0] != "#"))
METHODS = ["lfm", "sb2006", "sdm:particles=1024"]

pytestmark = pytest.mark.filterwarnings("ignore:In this run the")


def run(method="lfm", duration=300, every=50, kernel="hall", **options):
    if method.startswith("sdm"):
        pytest.importorskip("sbrp_sdm")
    parcel = sbrp.make_environment("parcel", **options)
    return sbrp.simulate(parcel, kernel, method, duration, every)


def activation(aerosol, updraught, **options):
    """The peak in %, and the droplets per cm³ of the starting air, after 150 m."""
    seconds = 150 / updraught
    found = run("lfm", seconds, seconds, aerosol=aerosol, updraught=updraught, **options)
    per_kg = found.activated_number[-1] / found.air_density[-1]
    return np.array([100 * found.peak_supersaturation, per_kg * found.air_density[0] / 1e6])


@pytest.mark.parametrize("case", PEERS, ids=lambda case: f"{case['updraught']}:{case['modes']}")
def test_activation_is_converged_and_near_both_peers(case):
    modes = (np.array(mode.split(), float) for mode in case["modes"].split("+"))
    aerosol = sum(sbrp.Aerosol(*mode * [1e6, 1e-6, 1, 1]) for mode in modes)
    found = activation(aerosol, float(case["updraught"]))
    peers = np.array([case[name] for name in list(case)[2:]], float).reshape(2, 2)
    assert found == pytest.approx(np.clip(found, peers.min(axis=0), peers.max(axis=0)), rel=0.04)
    fine = activation(aerosol, float(case["updraught"]), sizes=4500, tolerance=2e-5, dt=2.5)
    assert found == pytest.approx(fine, rel=0.005)


def test_the_air_follows_the_moist_adiabat():
    def saturated(temperature, pressure):
        vapour = 611.2 * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
        return 0.622 * vapour / (pressure - vapour)

    found = run(duration=2000, every=500, updraught=0.5, humidity=1, collisions=False)
    water = saturated(283, 85000)

    def temperature(height, pressure):
        def imbalance(t):
            return 1005 * (t - 283) + 9.80665 * height + 2.477e6 * (saturated(t, pressure) - water)

        return brentq(imbalance, 250, 300)

    def hydrostatic(height, pressure):
        t = temperature(height, pressure[0])
        vapour = saturated(t, pressure[0])
        return -9.80665 * pressure * (1 + vapour) / (287.05 * t * (1 + vapour / 0.622))

    pressure = solve_ivp(hydrostatic, (0, 1000), [85000], rtol=1e-9).y[0, -1]
    expected = temperature(1000, pressure)
    assert found.pressure[-1] == pytest.approx(pressure, rel=2e-5)
    assert found.temperature[-1] == pytest.approx(expected, abs=0.01)
    liquid = found.cloud_water[-1] / found.air_density[-1]
    assert liquid == pytest.approx(water - saturated(expected, pressure), rel=0.003)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("entrainment", [0, 2e-4])
def test_water_and_energy_close_through_the_onset_of_rain(method, entrainment):
    options = {"aerosol": MARINE + GIANT, "updraught": 2, "entrainment": entrainment}
    found = run(method, 1200, 100, "hall:breakup=true", temperature=293, **options)
    assert found.rain_fraction[-1] > 0.5
    for held, added in [
        (found.total_water, found.entrained_water),
        (found.energy, found.entrained_energy),
    ]:
        assert np.ptp(held - added) < 1e-12 * held[0]


def test_entrainment_dilutes_the_droplets_exponentially_and_dries_the_air():
    closed, mixed = (run(collisions=False, entrainment=rate) for rate in (0, 1e-3))
    per_kg = mixed.activated_number / mixed.air_density
    assert per_kg[-1] / per_kg[-3] == pytest.approx(np.exp(-0.1), rel=1e-9)
    assert mixed.cloud_water[-1] < 0.7 * closed.cloud_water[-1]


def test_moving_sizes_do_not_broaden():
    """Particles of one size stay in one bin however far they grow, and however fine the bins."""
    aerosol = sbrp.Aerosol(100e6, 0.1e-6, 1, 0.61)
    found = run("lfm:bins_per_doubling=16,largest=1e-4", 500, aerosol=aerosol, collisions=False)
    assert ((found.spectra.number[2:] > 1e3).sum(axis=1) == 1).all()
    assert found.cloud_number[-1] / found.air_density[-1] == pytest.approx(
        100e6 / found.air_density[0]
    )


def test_haze_starts_and_stays_on_its_kohler_curve():
    found = run(aerosol=sbrp.Aerosol(1e8, 1e-7, 1, 0.61), updraught=0, humidity=0.9)
    kelvin = 2 * 0.07457 / (1000 * 461.52 * 283)
    radius = brentq(
        lambda r: np.exp(kelvin / r) * (r**3 - 1e-21) / (r**3 - 0.39e-21) - 0.9,
        1e-7,
        1e-6,
        xtol=1e-18,
    )
    expected = 1e8 * (sbrp.drop_mass(radius) - sbrp.drop_mass(1e-7))
    assert found.haze_water == pytest.approx(expected, rel=1e-4)
    assert not found.activated_number.any()


def test_giant_nuclei_bring_rain_sooner_and_bins_agree_with_super_droplets():
    plain, bins, particles = (
        run(method, 1700, 20, aerosol=aerosol).onset()
        for method, aerosol in [
            ("lfm", MARINE),
            ("lfm", MARINE + GIANT),
            ("sdm:particles=4096", MARINE + GIANT),
        ]
    )
    assert 1000 < bins < plain - 250
    assert particles == pytest.approx(bins, rel=0.04)


@pytest.mark.parametrize("method", METHODS[::2])
def test_a_constant_kernel_halves_the_droplets_when_smoluchowski_says(method):
    def updraught(time):
        return 1.0 * (time < 100)

    method = method.replace("1024", "8192").replace("lfm", "lfm:bins_per_doubling=8")
    kernel = 1e-10 * (1 / sbrp.make_kernel("constant")(1e-9, 1e-9)) * sbrp.make_kernel("constant")
    number = run(method, 400, 100, kernel, updraught=updraught).cloud_number
    assert number[-1] == pytest.approx(1 / (1 / number[2] + 1e-10 * 200 / 2), rel=0.04)


def test_a_scheme_follows_bins_that_broaden_alike():
    parcel = sbrp.Parcel(dispersion=0.2, updraught=2)
    (score,) = sbrp.compare(parcel, "hall", "multimoment", every=20).scores
    assert abs(score.onset_error()) < 0.03
    assert score.run.peak_supersaturation == pytest.approx(score.reference.peak_supersaturation)


@pytest.mark.parametrize("method", METHODS)
def test_evaporated_droplets_activate_again(method):
    found = run(method, 1000, 50, updraught=lambda time: 1.5 * np.sin(np.pi * time / 300))
    assert found.height[6] == pytest.approx(900 / np.pi, rel=1e-9)
    assert found.cloud_water[12] < 1e-9
    assert found.activated_number[12] < 1e3
    assert found.activated_number[18] == pytest.approx(found.activated_number[6], rel=0.01)


def test_a_measured_spectrum_activates_like_the_mode_that_it_samples():
    from scipy.special import ndtr

    edges = np.geomspace(5e-9, 1e-6, 60)
    number = 3e8 * np.diff(ndtr(np.log(edges / 5e-8) / np.log(1.8)))
    measured = sbrp.Aerosol(spectrum=sbrp.Binned(edges, number), kappa=0.3)
    mode = sbrp.Aerosol(3e8, 5e-8, 1.8, 0.3)
    assert activation(measured, 0.5) == pytest.approx(activation(mode, 0.5), rel=0.005)
    assert measured.ccn("0.3 %") == pytest.approx(mode.ccn(0.003), rel=0.005)
    assert measured.modes[0][:3] == pytest.approx(mode.modes[0][:3], rel=0.003)


@pytest.mark.parametrize(
    "options",
    [
        {"aerosol": sbrp.Aerosol(1e8, 1e-7, 2, 0)},
        {"aerosol": sbrp.Aerosol(1e11, 2e-9, 1.5, 1.3), "updraught": 20},
        {"aerosol": sbrp.Aerosol(1e2, 2e-5, 2, 1.3), "humidity": 1},
        {"aerosol": sbrp.Aerosol(1e10, 5e-8, 2, 0.6), "updraught": 0.01, "humidity": 1},
        {"humidity": 0.01, "updraught": -5},
    ],
)
def test_extreme_air_runs(options):
    found = run(duration=100, **options)
    assert np.ptp(found.total_water) < 1e-12 * found.total_water[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_run_resumes_as_if_unbroken(method, tmp_path):
    aerosol = MARINE + sbrp.Aerosol(spectrum=sbrp.Binned([1e-6, 2e-6, 4e-6], [1e4, 1e3]), kappa=1)
    whole = run(method, 300, aerosol=aerosol)
    run(method, 200, aerosol=aerosol).save(tmp_path / "run.nc")
    resumed = sbrp.load(tmp_path / "run.nc").resume(100)
    assert isinstance(resumed, sbrp.ParcelResult)
    assert resumed.column.aerosol == aerosol
    np.testing.assert_array_equal(resumed.final_state, whole.final_state)
    assert resumed.to_pandas().equals(whole.to_pandas())


def test_its_figure_is_against_height():
    from matplotlib import pyplot

    found = run("sb2006")
    line = found.plot().axes[0].lines[0]
    pyplot.close("all")
    np.testing.assert_allclose(
        line.get_xydata().T, [100 * found.supersaturation, found.height / 1e3]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"humidity": 1.01}, "above saturation"),
        ({"humidity": 98}, "write 0.98"),
        ({"temperature": 10}, "above 233"),
        ({"aerosol": None}, "needs an aerosol"),
        ({"aerosol": 100e6}, "must be an Aerosol"),
        ({"updraught": lambda time: "fast"}, "updraught at 0 s"),
        ({"updraught": 50, "collisions": False}, "Shorten the duration"),
        ({"method": "galerkin"}, "box only"),
        ({"method": "sdm:members=2"}, "one member"),
        ({"method": "sdm", "dispersion": 0.2}, "Leave out"),
    ],
)
def test_bad_parcels_are_refused(options, words):
    with pytest.raises(sbrp.InputError, match=words):
        run(**options)

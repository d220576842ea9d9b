import math
import signal
import threading
import time

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_bott import Bott
from sbrp_core.testing import parametrize_with_checks

CLOUD = sbrp.Gamma(water=1e-3, radius=10e-6)
FLUXES = ["exponential", "upstream", "linear", "parabolic"]

# Bott's program coad1d at 16 bins a doubling and 0.5 s, from CLOUD, at 1800, 2100 and 2400 s:
# cloud number and water, rain number and water, and the second moment.
COAD1D_HALL = [
    [2.011365e08, 9.068679e-04, 3.457584e04, 9.313203e-05, 2.729078e-12],
    [1.576483e08, 6.705376e-04, 3.961099e04, 3.294623e-04, 4.518688e-11],
    [1.007753e08, 3.632815e-04, 1.973028e04, 6.367185e-04, 3.810869e-10],
]


@parametrize_with_checks(Bott(bins_per_doubling=3, dt=4, flux="parabolic", smoothing=True))
def test_conformance(check):
    check()


def golovin_errors(solver):
    """L1 and the errors in M0 and M2 after an hour, with each bin's water at its node."""
    kernel, masses = sbrp.make_kernel("golovin"), solver.grid.masses
    water = sbrp.simulate(CLOUD, kernel, solver, 3600, 3600).spectra.water[-1]
    width = math.log(2) / (3 * solver.bins_per_doubling)
    exact = kernel.exact_mass_density(CLOUD, 3600, sbrp.drop_radius(masses)) * width
    return (
        np.abs(water - exact).sum() / CLOUD.water,
        water @ (1 / masses) / 1.078254e6 - 1,
        water @ masses / 4.106757e-10 - 1,
    )


def test_smoothing_gives_the_golovin_errors_of_botts_program():
    errors = golovin_errors(Bott(largest=3e-3, smoothing=True))
    assert errors[0] == pytest.approx(0.024, abs=0.001)
    assert errors[1] == pytest.approx(-0.015, abs=0.002)
    assert errors[2] == pytest.approx(-0.049, abs=0.001)


@pytest.mark.parametrize(
    ("flux", "expected"),
    [("exponential", 0.13), ("upstream", 0.19), ("linear", 0.070), ("parabolic", 0.10)],
)
def test_golovin_error_of_each_flux(flux, expected):
    # The expected values, to two digits, are from a separate implementation.
    error = golovin_errors(Bott(bins_per_doubling=2, flux=flux))[0]
    assert error == pytest.approx(expected, rel=0.05)


def test_hall_against_botts_program():
    solver = Bott(bins_per_doubling=8, largest=4e-3, dt=2, smoothing=True)
    run = sbrp.simulate(CLOUD, "hall", solver, 2400, 300)
    ours = [run.cloud_number, run.cloud_water, run.rain_number, run.rain_water, run.moment(2)]
    np.testing.assert_allclose(np.transpose(ours)[-3:], COAD1D_HALL, rtol=0.02)


def profile(flux, below, held, above, z):
    if flux == "exponential":
        return held * (above / held) ** z
    if flux == "parabolic":
        bend = (above - 2 * held + below) / 2
        return held - bend / 12 + (above - below) / 2 * z + bend * z**2
    return held + (above - held) * z * (flux == "linear")


def step_row_by_row(water, masses, kernel, flux, dt):
    """Bott's step as he orders it, with each flux found by quadrature of its profile."""
    points, weights = np.polynomial.legendre.leggauss(12)
    water, bins = np.append(water, np.zeros(8)), len(masses)
    for i in range(bins):
        for j in range(i, bins):
            count = dt * kernel[i, j] * water[i] / masses[i] * water[j] / masses[j] / (1 + (i == j))
            product = masses[i] + masses[j]
            place = math.log(product / masses[0]) / math.log(masses[1] / masses[0])
            k = int(place + 1e-9)
            c = max(place - k, 0)
            water[i] -= count * masses[i]
            water[j] -= count * masses[j]
            water[k] += count * product
            share = c
            if k < bins - 1:
                heights = profile(flux, *water[k - 1 : k + 2], 0.5 - c * (points + 1) / 2)
                share = np.clip(c * weights @ heights / 2 / water[k], 0, 1)
            water[k] -= share * count * product
            water[k + 1] += share * count * product
    return np.append(water[:bins], water[bins:].sum())


@pytest.mark.parametrize("flux", FLUXES)
@pytest.mark.parametrize("bins_per_doubling", [1, 3])
def test_overlapping_the_rows_keeps_botts_order(flux, bins_per_doubling):
    solver = Bott(bins_per_doubling=bins_per_doubling, smallest=5e-6, bins=18, flux=flux, dt=20)
    kernel, masses = sbrp.make_kernel("golovin"), solver.grid.masses
    water = np.random.default_rng(1).uniform(1e-5, 1e-4, masses.size)
    cloud = sbrp.Binned(solver.grid.edges, water / masses, water)
    later = solver.prepare(cloud, kernel, 40e-6).advance(np.append(water, 0), 20)
    expected = step_row_by_row(water, masses, kernel.table(masses), flux, 20)
    np.testing.assert_allclose(later, expected, rtol=1e-10)


def test_a_weak_kernel_barely_moves_a_spectrum_with_a_sharp_top():
    # Beside an empty bin the exponential flux, unless limited, moves the whole bin at a touch.
    cloud = sbrp.Binned([8e-6, 12e-6], [2e8])
    run = sbrp.simulate(cloud, sbrp.make_kernel("golovin", b=1e-6), Bott(), 60, 60)
    assert run.moment(2)[1] == pytest.approx(run.moment(2)[0], rel=1e-5, abs=0)


@pytest.mark.parametrize("flux", FLUXES)
def test_a_reckless_step_stays_positive_and_overflows(flux):
    solver = Bott(bins_per_doubling=2, largest=1e-3, dt=600, flux=flux)
    with pytest.warns(sbrp.SbrpWarning, match="left the top"):
        run = sbrp.simulate(sbrp.Gamma(water=5e-3, radius=20e-6), "long", solver, 7200, 600)
    np.testing.assert_allclose(run.cloud_water + run.rain_water, 5e-3, rtol=1e-12)
    assert run.overflow_water[-1] > 4e-3


def test_ctrl_c_stops_a_long_run(request):
    # A background job starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    # The timer can only fire because the compiled loop lets go of the GIL.
    evolution = Bott().prepare(CLOUD, sbrp.make_kernel("golovin"), 40e-6)
    threading.Timer(0.1, signal.raise_signal, [signal.SIGINT]).start()
    began = time.thread_time()
    with pytest.raises(KeyboardInterrupt):
        evolution.advance(evolution.start, 1e5)
    assert time.thread_time() - began < 5

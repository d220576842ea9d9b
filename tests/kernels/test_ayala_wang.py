import math

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_kernels import BeardFallSpeed, HallEfficiency
from sbrp_kernels._turbulence import Turbulence


def pair(first, second, fall_speed=None):
    """The arguments of Turbulence's methods for radii in µm."""
    radii = 1e-6 * np.array(np.broadcast_arrays(np.atleast_1d(first), second))
    speeds = (fall_speed or BeardFallSpeed())(radii)
    return radii.sum(axis=0), speeds.max(axis=0), speeds.min(axis=0)


def at(first, second, **options):
    masses = sbrp.drop_mass(1e-6 * first), sbrp.drop_mass(1e-6 * second)
    return sbrp.make_kernel("ayala-wang", **options)(*masses)


@pytest.mark.parametrize(
    ("dissipation", "reynolds", "radii", "expected"),
    [
        (0.01, 72.41, (20, 10), (1.7667e-02, 1.0467, 1.0458e-10, 7.4312e-12)),
        (0.01, 72.41, (30, 30), (3.1608e-04, 4.0490, 2.8949e-11, 2.1978e-10)),
        (0.04, 72.41, (20, 10), (1.8351e-02, 1.1478, 1.1911e-10, 9.2254e-12)),
        (0.04, 72.41, (30, 15), (4.0359e-02, 1.1291, 5.7980e-10, 3.6034e-10)),
        (0.04, 72.41, (30, 30), (6.2599e-04, 12.3357, 1.7467e-10, 1.7403e-09)),
        (0.04, 72.41, (60, 30), (1.2785e-01, 1.0580, 6.8841e-09, 6.5840e-09)),
        (0.04, 20000, (30, 15), (3.9250e-02, 2.6057, 1.3013e-09, 8.0875e-10)),
    ],
)
def test_check_values(dissipation, reynolds, radii, expected):
    flow = Turbulence(dissipation, reynolds, 1.5e-5)
    parts = (flow.radial_speed, flow.clustering, flow.geometric_kernel)
    kernel = at(*radii, dissipation=dissipation, reynolds=reynolds)
    values = [*(part(*pair(*radii))[0] for part in parts), kernel]
    np.testing.assert_allclose(values, expected, rtol=5e-5)


def test_simulated_kernels():
    # Ayala, Rosa & Wang (2008), New J. Phys. 10, 075016, Fig. 18a, as digitised in the
    # documentation of particula: the partners of a 30 µm drop, and the kernel in 1e-10 m³/s.
    partners = np.array([10, 15, 20, 25, 27.5, 30, 32.5, 40, 50, 60])
    simulated = np.array([5.82, 6.55, 6.42, 5.82, 4.85, 3.15, 6.67, 19.6, 46.2, 91.3])
    stokes = pair(partners, 30, lambda radius: 2 * 1000 * 9.80665 * radius**2 / (9 * 1.7e-5))
    error = 1e10 * Turbulence(0.04, 72.41, 1.7e-5).geometric_kernel(*stokes) / simulated - 1
    apart = np.abs(partners - 30) >= 10
    assert round(np.abs(error[apart]).max(), 2) == 0.08
    # The model itself falls short for drops of nearly one size.
    assert np.round([error[~apart].min(), error[~apart].max()], 2).tolist() == [-0.38, -0.18]


@pytest.mark.parametrize("dissipation", [0, 1e-300, 1e-14])
def test_still_air_gives_hall(dissipation):
    larger = np.geomspace(2, 2000, 40)
    hall = sbrp.make_kernel("hall")(sbrp.drop_mass(1e-6 * larger), sbrp.drop_mass(0.5e-6 * larger))
    np.testing.assert_allclose(at(larger, larger / 2, dissipation=dissipation), hall, rtol=1e-4)


def test_no_digits_are_lost_at_the_removable_singularity():
    flow = Turbulence(0.04, 72.41, 1.5e-5)
    for _, length in flow._lengths:
        for _, time in flow._times:
            # The speed at which M = v/length − g/v − 1/time vanishes.
            root = length / 2 * (1 / time + math.sqrt(time**-2 + 4 * 9.80665 / length))
            slower = root * (1 + np.array([-1e-5, -1e-12, 0, 1e-12, 1e-5]))
            speeds = flow.radial_speed(np.full(5, 2e-4), np.full(5, 1.1 * root), slower)
            np.testing.assert_allclose(speeds[1:-1], speeds[[0, -1]].mean(), rtol=1e-8)


@pytest.mark.parametrize(
    ("dissipation", "gain"), [(0.005, 1.0225), (0.025, 1.092), (0.06, 1.045 + 0.094 * 5 / 3)]
)
def test_gain_in_efficiency_is_linear_through_the_tables(dissipation, gain):
    geometric = Turbulence(dissipation, 72.41, 1.5e-5).geometric_kernel(*pair(20, 10))
    expected = gain * geometric * HallEfficiency()(20e-6, 10e-6)
    np.testing.assert_allclose(at(20, 10, dissipation=dissipation), expected)


def test_beyond_the_tables_the_gain_is_held_and_the_user_told():
    with pytest.warns(sbrp.SbrpWarning, match="far beyond"):
        value = at(20, 10, dissipation="1500 cm2/s3")
    geometric = Turbulence(0.15, 72.41, 1.5e-5).geometric_kernel(*pair(20, 10))
    np.testing.assert_allclose(value, (1.045 + 0.094 * 5 / 3) * geometric * 0.068)


def test_thin_air_changes_the_viscosity_too():
    speeds = BeardFallSpeed(pressure=101325 / 2)
    geometric = Turbulence(0.04, 72.41, 1.818e-5 / 0.602).geometric_kernel(*pair(20, 10, speeds))
    np.testing.assert_allclose(at(20, 10, pressure=101325 / 2), 1.139 * geometric * 0.068)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"reynolds": 60}, "above 60"), ({"dissipation": 400}, "at most 0.5 m2/s3")],
)
def test_limits_are_enforced(options, message):
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.make_kernel("ayala-wang", **options)

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_brownian import BOLTZMANN, Brownian
from sbrp_core.testing import parametrize_with_checks

# m3/s for each of these radii against itself and the larger ones, from particula 0.2.10:
# get_brownian_kernel_via_system_state, for spheres of 1000 kg/m3.
RADII = np.array([1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-3])
PARTICULA = {
    (293.15, 101325.0): [
        [8.8127e-16, 1.8589e-14, 9.9783e-13, 1.5496e-11, 1.6076e-10, 1.6130e-08],
        [2.3376e-15, 1.6006e-14, 1.6855e-13, 1.6947e-12, 1.6933e-10],
        [1.0226e-15, 3.2108e-15, 2.8230e-14, 2.7776e-12],
        [6.3390e-16, 1.9351e-15, 1.6133e-13],
        [5.9730e-16, 1.5305e-14],
        [5.9498e-16],
    ],
    (253.15, 50000.0): [
        [8.1911e-16, 1.7441e-14, 1.1705e-12, 2.4306e-11, 2.6007e-10, 2.6174e-08],
        [2.4064e-15, 2.2759e-14, 2.6494e-13, 2.6916e-12, 2.6935e-10],
        [1.3018e-15, 4.1509e-15, 3.7057e-14, 3.6531e-12],
        [6.4504e-16, 1.9645e-15, 1.6440e-13],
        [5.8210e-16, 1.4919e-14],
        [5.7682e-16],
    ],
}


@parametrize_with_checks(Brownian(), Brownian(temperature=200, pressure=1e3))
def test_conformance(check):
    check()


@pytest.mark.parametrize("air", PARTICULA)
def test_against_particula(air):
    ours = Brownian(*air).table(sbrp.drop_mass(RADII))[np.triu_indices(RADII.size)]
    theirs = np.concatenate(PARTICULA[air])
    # Its slip factor has other constants (1.257, 0.4, 1.1), which lie up to 1.7 % from ours.
    np.testing.assert_allclose(ours, theirs, rtol=0.017)
    np.testing.assert_allclose(ours[-6:], theirs[-6:], rtol=0.003)  # from 1 µm, with little slip


def test_thin_air_gives_the_kinetic_theory_of_gases():
    radii = np.array([1e-9, 3e-9])
    masses = sbrp.drop_mass(radii)
    speed = np.sqrt(8 * BOLTZMANN * 250 / np.pi * (1 / masses).sum())
    kernel = Brownian(temperature=250, pressure=100)
    np.testing.assert_allclose(kernel(*masses), np.pi * radii.sum() ** 2 * speed, rtol=1e-6)


def test_large_drops_give_smoluchowskis_limit():
    mass = sbrp.drop_mass(1e-3)
    expected = 8 * BOLTZMANN * 296.16 / (3 * 1.8325e-5)
    np.testing.assert_allclose(Brownian(temperature=296.16)(mass, mass), expected, rtol=1e-3)


def test_options_take_units():
    kernel = sbrp.make_kernel("brownian:temperature=10degC,pressure=800hPa")
    assert (kernel.temperature, kernel.pressure) == pytest.approx((283.15, 8e4))
    with pytest.raises(sbrp.InputError, match="temperature"):
        Brownian(temperature=20)

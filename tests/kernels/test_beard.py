import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_kernels import BeardFallSpeed

RADII = 1e-6 * np.array([1, 10, 20, 50, 100, 500, 1000, 2000, 3500])
BOTT = [1.2969e-4, 0.012072, 0.047092, 0.24925, 0.69171, 3.9832, 6.4686, 8.7515, 9.0493]
AT_20_C = [1.2967e-4, 0.012041, 0.047106, 0.24976, 0.69446, 4.0091, 6.5135, 8.8222, 9.1276]


def test_defaults_are_botts_constants():
    np.testing.assert_allclose(BeardFallSpeed()(RADII), BOTT, rtol=5e-5)
    assert BeardFallSpeed()([3.5e-3, 1.0]) == pytest.approx(9.04929248, abs=5e-9)
    assert BeardFallSpeed()(0) == 0


@pytest.mark.parametrize(
    "air", [{"temperature": 293.15}, {"pressure": "1013.25 hPa"}, {"temperature": "20 degC"}]
)
def test_what_is_left_out_is_20_c_at_sea_level(air):
    np.testing.assert_allclose(BeardFallSpeed(**air)(RADII), AT_20_C, rtol=5e-5)


def test_measured_speeds():
    # Gunn & Kinzer (1949), J. Meteor. 6, 243, Table 2: diameter in mm, and m/s.
    measured = {0.7: 2.87, 1: 4.03, 1.4: 5.17, 2: 6.49, 3: 8.06, 4: 8.83, 5: 9.09, 5.8: 9.17}
    speeds = BeardFallSpeed(temperature=293.15)(np.array(list(measured)) / 2000)
    np.testing.assert_allclose(speeds, list(measured.values()), rtol=0.008)


def test_cold_thin_air_against_the_formulas_as_printed():
    density, viscosity, tension = 5e4 / (287.08 * 263.15), 1.6678e-5 * 1.818 / 1.816, 0.07765
    path = 6.62e-8 * viscosity / 1.818e-5 * 101325 / 5e4 * (263.15 / 293.15) ** 0.5
    weight = (1000 - density) * 9.80665
    small, middle, large = radii = np.array([2e-6, 2e-4, 2e-3])
    b = [-3.27815e-6, 8.55176e-5, -5.78878e-4, -9.87059e-4, -1.53193e-3, 0.992696, -3.18657]
    c = [2.38449e-3, -5.42819e-2, 0.475294, -2.04914, 5.23778, -5.00015]
    davies = 32 * density * weight * middle**3 / (3 * viscosity**2)
    fluid = (tension**3 * density**2 / (viscosity**4 * weight)) ** (1 / 6)
    bond = 16 * weight * large**2 / (3 * tension)
    reynolds = [
        4 * density * weight * small**3 / (9 * viscosity**2) * (1 + 1.255 * path / small),
        np.exp(np.polyval(b, np.log(davies))) * (1 + 1.255 * path / middle),
        np.exp(np.polyval(c, np.log(bond * fluid))) * fluid,
    ]
    speeds = BeardFallSpeed(temperature=263.15, pressure=5e4)(radii)
    np.testing.assert_allclose(speeds * 2 * density * radii / viscosity, reynolds, rtol=1e-5)


@pytest.mark.parametrize(
    ("air", "message"), [({"temperature": 20}, "230 K"), ({"pressure": 850}, "10000 Pa")]
)
def test_celsius_and_hectopascals_without_their_unit_are_refused(air, message):
    with pytest.raises(sbrp.InputError, match=message):
        BeardFallSpeed(**air)


@pytest.mark.parametrize("radius", [-1e-6, [1e-6, np.nan], "large", [["a"]]])
def test_bad_radii_are_refused(radius):
    with pytest.raises(sbrp.InputError, match=r"radius (must be|holds)"):
        BeardFallSpeed()(radius)

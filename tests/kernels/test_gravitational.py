import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import sbrp_core as sbrp
from sbrp_kernels import (
    BeardFallSpeed,
    Gravitational,
    HallEfficiency,
    LongEfficiency,
    PinskyEfficiency,
)
from sbrp_kernels._tables import published_table

# Radii in µm, then K in m³/s: E = 1, hall-1980, hall, long-efficiency, long.
STILL_AIR = np.array(
    [
        [10, 5, 6.3823e-12, 2.1062e-13, 2.1062e-13, 1.1523e-13, 1.6822e-13],
        [20, 10, 9.9016e-11, 7.1291e-12, 6.7331e-12, 1.2481e-11, 1.0766e-11],
        [25, 12, 2.3695e-10, 7.0941e-11, 5.7815e-11, 4.9994e-11, 4.0933e-11],
        [30, 15, 4.7758e-10, 2.6267e-10, 2.6267e-10, 1.5476e-10, 1.2263e-10],
        [45, 20, 2.1510e-09, 1.8235e-09, 1.8235e-09, 1.6662e-09, 1.3860e-09],
        [100, 10, 2.5835e-08, 2.0410e-08, 2.0410e-08, 2.5835e-08, 2.4235e-08],
        [100, 95, 5.4183e-09, 5.4183e-09, 1.2462e-08, 5.4183e-09, 4.4969e-08],
        [500, 10, 3.2449e-06, 3.1476e-06, 1.2610e-06, 3.2449e-06, 3.0264e-06],
    ]
)
PINSKY = {
    "still-air": [1.3148e-13, 8.2427e-13, 1.0218e-11, 7.1239e-13],
    "stratocumulus": [1.4041e-13, 8.9657e-13, 1.0793e-11, 6.6319e-13],
    "cumulonimbus": [2.9997e-13, 2.6029e-12, 2.3368e-11, 4.1717e-12],
}


def at(kernel, larger, smaller):
    """K for radii in µm."""
    masses = (sbrp.drop_mass(1e-6 * np.asarray(radii)) for radii in (larger, smaller))
    return sbrp.make_kernel(kernel)(*masses)


@pytest.mark.parametrize(
    ("column", "kernel"),
    [
        (2, Gravitational(efficiency=lambda larger, smaller: 1.0)),
        (3, "hall-1980"),
        (3, Gravitational(efficiency=HallEfficiency("1980"))),
        (4, "hall"),
        (4, Gravitational()),
        (5, "long-efficiency"),
        (5, Gravitational(efficiency=LongEfficiency())),
        (6, "long"),
    ],
    ids=str,
)
def test_check_values(column, kernel):
    np.testing.assert_allclose(at(kernel, *STILL_AIR.T[:2]), STILL_AIR[:, column], rtol=5e-5)


@pytest.mark.parametrize("regime", PINSKY)
def test_pinsky_check_values(regime):
    values = at(f"pinsky:regime={regime}", [10, 15, 20, 20], [5, 10, 10, 19])
    np.testing.assert_allclose(values, PINSKY[regime], rtol=5e-5)


def test_longs_switch():
    np.testing.assert_allclose(at("long:switch=40um", 45, 20), 2.3999e-09, rtol=5e-5)
    assert sbrp.make_kernel("long:switch=40um").jumps == pytest.approx((40e-6,))
    assert at("long", 50.0001, 10) / at("long", 50, 10) == pytest.approx(1.18, abs=0.005)


@pytest.mark.parametrize("version", ["bott", "1980"])
def test_hall_is_bilinear_and_holds_its_edges(version):
    rows, columns, values = published_table(f"hall-{version}")
    random = np.random.default_rng(1)
    radius = np.r_[10 ** random.uniform(0, 3, 5000), rows.repeat(2)]
    ratio = np.r_[random.random(5000), np.tile([0, 1], rows.size)]
    inside = np.clip(radius, rows[0], 300), np.maximum(ratio, columns[0])
    expected = RegularGridInterpolator((rows, columns), values)(inside)
    expected[radius > 300] = np.minimum(expected[radius > 300], 1)
    efficiency = HallEfficiency(version)(1e-6 * radius * ratio, 1e-6 * radius)
    np.testing.assert_allclose(efficiency, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("file", "column", "table"),
    [
        ("hall1980_efficiency", 2, "hall-1980"),
        ("hall_bott1998_efficiency", 2, "hall-bott"),
        ("pinsky2001_efficiency_1000hPa", 2, "pinsky-still-air"),
        ("pinsky2008_turbulent_efficiency", 2, "pinsky-stratocumulus"),
        ("pinsky2008_turbulent_efficiency", 3, "pinsky-cumulonimbus"),
        ("wang_grabowski2009_enhancement", 2, "wang-grabowski-100"),
        ("wang_grabowski2009_enhancement", 3, "wang-grabowski-400"),
    ],
)
def test_tables_hold_the_published_figures(shared, file, column, table):
    published = np.loadtxt(shared / f"data/kernels/{file}.csv", delimiter=",", skiprows=1)
    values = published_table(table).values
    assert values[~np.isnan(values)].tolist() == published[:, column].tolist()


@pytest.mark.parametrize("regime", PINSKY)
def test_pinsky_meets_its_table_and_then_halls(regime):
    efficiency, table = PinskyEfficiency(regime), published_table(f"pinsky-{regime}")
    known = ~np.isnan(table.values)
    values = efficiency(1e-6 * table.rows[:, None], 1e-6 * table.columns)
    np.testing.assert_allclose(values[known], table.values[known], rtol=1e-9)
    larger = np.geomspace(22e-6, 1e-3, 50)
    hall = HallEfficiency("1980")(larger, 13e-6)
    np.testing.assert_allclose(efficiency(larger, 13e-6), hall, rtol=1e-9)
    assert efficiency(21.5e-6, 13e-6) == pytest.approx((efficiency(21e-6, 13e-6) + hall[0]) / 2)


def test_pinsky_where_its_table_has_no_value():
    efficiency = PinskyEfficiency("still-air")
    assert efficiency(20e-6, 20e-6) == pytest.approx(0.0333)
    assert efficiency(0.5e-6, 0.1e-6) == pytest.approx(0.02)


def test_a_user_replaces_just_the_fall_speed():
    kernel = Gravitational(fall_speed=lambda radius: 1.2e8 * radius**2)
    np.testing.assert_allclose(at(kernel, 30, 15), 0.55 * np.pi * 45e-6**2 * 0.081)
    assert kernel.jumps == (300e-6,)


def test_a_users_efficiency_gets_the_larger_radius_first():
    kernel = Gravitational(efficiency=lambda larger, smaller: smaller / larger)
    np.testing.assert_allclose(at(kernel, [10, 20], [20, 10]), 9.9016e-11 / 2, rtol=5e-5)


def test_temperature_and_pressure_reach_the_fall_speed():
    air = {"temperature": 270, "pressure": 6e4}
    aloft = at(sbrp.make_kernel("hall", **air), 1000, 20)
    assert aloft == at(Gravitational(fall_speed=BeardFallSpeed(**air)), 1000, 20)
    assert aloft > 1.1 * at("hall", 1000, 20)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"efficiency": 1.0}, "function of radii"),
        ({"efficiency": sbrp.make_kernel("hall")}, "function of radii"),
        ({"fall_speed": BeardFallSpeed}, r"Call it: BeardFallSpeed\(\)"),
    ],
)
def test_parts_that_are_no_functions_of_radii_are_refused(parts, message):
    with pytest.raises(sbrp.InputError, match=message):
        Gravitational(**parts)

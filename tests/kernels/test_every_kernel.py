"""What solvers and schemes rely on in every built-in kernel."""

import pickle

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_kernels import Gravitational

KERNELS = [
    "constant",
    "golovin",
    "product",
    "long",
    "long:switch=40um",
    "long-efficiency",
    "hall",
    "hall:temperature=230,pressure=1e4",
    "hall-1980",
    "pinsky",
    "pinsky:regime=still-air",
    "ayala-wang",
    "ayala-wang:dissipation=1e-6,reynolds=60.001",
    "ayala-wang:dissipation=0.06,reynolds=1e6,temperature=325",
    Gravitational(),
]


@pytest.fixture(params=KERNELS, ids=str)
def kernel(request):
    return sbrp.make_kernel(request.param)


def test_finite_and_exactly_symmetric_from_nothing_to_a_metre(kernel):
    masses = np.r_[0, 5e-324, 1e-200, sbrp.drop_mass(np.geomspace(1e-10, 1, 150))]
    x, y = np.meshgrid(masses, masses)
    with np.errstate(all="raise", under="ignore"):
        table = kernel.evaluate(x, y)
    assert np.isfinite(table).all()
    assert table.min() >= 0
    assert (table == table.T).all()
    assert (table == kernel.table(masses)).all()


def test_any_shapes_give_the_same_values(kernel):
    masses = sbrp.drop_mass(np.geomspace(1e-6, 1e-3, 6))
    table = kernel.table(masses)
    assert kernel(masses[1], masses[4]) == table[1, 4]
    assert (kernel(masses[2], masses[::-1]) == table[2, ::-1]).all()
    assert (kernel(masses.reshape(2, 3, 1), masses) == table.reshape(2, 3, 6)).all()
    assert (kernel(np.tile(masses, (1, 2000)), masses[3]) == np.tile(table[3], 2000)).all()
    assert (kernel(np.broadcast_to(masses[0], 3), masses[5]) == [table[0, 5]] * 3).all()
    assert kernel([], []).shape == (0,)


def test_is_a_value(kernel):
    fresh = pickle.dumps(kernel)
    value = kernel(1e-11, 3e-11)
    for copy in map(pickle.loads, (fresh, pickle.dumps(kernel))):
        assert {copy} == {kernel}
        assert copy(1e-11, 3e-11) == value
    assert kernel != sbrp.make_kernel("hall", pressure=9e4)


def test_jumps_lists_every_discontinuity_and_nothing_else(kernel):
    radii = 0.5e-6 * np.arange(2, 8001)  # every node of every table, and every switch
    below, above = (
        kernel(sbrp.drop_mass(radii * side), sbrp.drop_mass(0.92 * radii))
        for side in (1 - 1e-10, 1 + 1e-10)
    )
    # At a Reynolds number of 1e6, round-off in the relative speed of 1 µm drops exceeds 1e-5.
    found = radii[np.abs(above - below) > 1e-4 * below]
    assert kernel.jumps == pytest.approx(tuple(found))

"""The advection of plain arrays, against exact solutions and a direct NumPy version."""

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.numerics import advect

SCHEMES = ("wrf3", "wrf5", "monotone")


def swirl(levels, columns, seed=0):
    """The fluxes of a random stream function, periodic in x and closed in z, and a density."""
    random = np.random.default_rng(seed)
    corners = random.uniform(0, 0.2, (levels + 1, columns + 1))
    corners[[0, -1]] = [[0], [0.1]]
    corners[:, -1] = corners[:, 0]
    density = np.linspace(1.2, 0.8, levels)[:, None]
    return -np.diff(corners, axis=0), np.diff(corners, axis=1), density


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_uniform_mixing_ratio_stays_uniform(scheme):
    flux_x, flux_z, density = swirl(9, 7)
    amounts = 3 * density * np.ones((1, 9, 7))
    for _ in range(50):
        amounts = advect(amounts, flux_x, flux_z, scheme, density=density)
    np.testing.assert_allclose(amounts / density, 3, rtol=1e-13)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_rough_fields_of_any_scale_are_conserved_and_stay_positive(scheme):
    flux_x, flux_z, density = swirl(30, 6)
    random = np.random.default_rng(1)
    start = random.uniform(size=(30, 6)) * (random.uniform(size=(30, 6)) > 0.6)
    start[:12] = start[16:] = 0  # so that empty levels are skipped
    amounts = start * np.array([1, 2.0**-300])[:, None, None]
    for _ in range(40):
        amounts = advect(amounts, flux_x, flux_z, scheme, density=density)
    assert amounts.min() >= 0
    assert amounts[0].sum() == pytest.approx(start.sum(), rel=1e-14)
    np.testing.assert_allclose(amounts[1] * 2.0**300, amounts[0], atol=1e-14)
    assert (amounts[0, :12] > 0).any()


def test_only_the_monotone_scheme_makes_no_new_extremum():
    flux_x, flux_z, density = swirl(12, 12)
    ratio = np.where(np.random.default_rng(2).uniform(size=(1, 12, 12)) > 0.5, 2.0, 1.0)
    for scheme in SCHEMES:
        later = advect(ratio * density, flux_x, flux_z, scheme, density=density) / density
        assert (later.min() >= 1 - 1e-14 and later.max() <= 2 + 1e-14) == (scheme == "monotone")


def blob_error(scheme, cells, steps):
    """A smooth blob that moves diagonally by a twentieth of the domain."""
    centres = (np.arange(cells) + 0.5) / cells - 0.5

    def blob(shift):
        return 0.1 + np.exp(-np.add.outer((centres - shift) ** 2, (centres - shift) ** 2) / 0.01)

    amounts, courant = blob(0)[None], 0.05 * cells / steps
    for _ in range(steps):
        amounts = advect(amounts, courant, courant, scheme, outside=0.1)
    return np.abs(amounts[0] - blob(0.05)).mean()


@pytest.mark.parametrize(("scheme", "order"), [("wrf3", 3), ("wrf5", 5)])
def test_a_blobs_error_falls_at_the_schemes_order(scheme, order):
    # Steps shrink as the square of the cells, since the scheme is of third order in time.
    found = np.log2(blob_error(scheme, 48, 40) / blob_error(scheme, 96, 160))
    assert found == pytest.approx(order, abs=0.15)


def test_the_monotone_scheme_is_of_second_order_or_better_though_it_clips_the_peak():
    assert np.log2(blob_error("monotone", 48, 40) / blob_error("monotone", 96, 160)) > 2


@pytest.mark.parametrize(
    ("scheme", "weights"), [("wrf3", [0, -10, 50, 20, 0]), ("wrf5", [2, -13, 47, 27, -3])]
)
def test_a_ring_matches_the_textbooks_upwind_stencils(scheme, weights):
    """With the positive-definite limiter."""
    courant, ring = 0.3, np.zeros(32)
    ring[4:12] = np.linspace(1, 4, 8)

    def flux(values):  # through each cell's downwind side
        return courant * sum(w * np.roll(values, 2 - k) for k, w in enumerate(weights)) / 60

    def gain(fluxes):
        return np.roll(fluxes, 1) - fluxes

    ours, backwards = ring[None, None], ring[None, None, ::-1]
    for _ in range(60):
        high = flux(ring + gain(flux(ring + gain(flux(ring)) / 3)) / 2)
        low, rest = ring + gain(courant * ring), high - courant * ring
        leaving = np.maximum(rest, 0) - np.minimum(np.roll(rest, 1), 0)
        share = np.minimum(np.maximum(low, 0) / (leaving + 1e-200), 1)
        ring = low + gain(rest * np.where(rest > 0, share, np.roll(share, -1)))
        ours, backwards = advect(ours, courant, 0, scheme), advect(backwards, -courant, 0, scheme)
    np.testing.assert_allclose(ours[0, 0], ring, atol=1e-12)
    np.testing.assert_allclose(backwards[0, 0, ::-1], ring, atol=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_air_from_outside_flushes_an_open_grid(scheme):
    amounts = np.ones((2, 5, 8))
    for _ in range(200):
        amounts = advect(amounts, -0.4, 0.1, scheme, periodic=False, outside=[[[0]], [[3]]])
    np.testing.assert_allclose(amounts, np.broadcast_to([[[0]], [[3]]], amounts.shape), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((1, 2, 4)), 1.2), "Courant number is 1.2"),
        ((np.ones((1, 2, 4)), np.nan), "Courant number is nan"),
        ((np.ones((2, 4)), 0.1), r"\[row, z, x\]"),
        ((np.ones((1, 2, 4)), np.zeros((2, 4))), r"x \+ 1"),
        ((-np.ones((1, 2, 4)), 0.1), "not negative"),
        ((np.ones((1, 2, 4)), 0.1, 0, "wrf4"), "Choose from"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(sbrp.InputError, match=message):
        advect(*arguments)

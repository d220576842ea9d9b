import attrs
import numpy as np
import pytest
from scipy import integrate

import sbrp_core as sbrp
from sbrp_solvers.closure import geometric_values

SEPARATION = sbrp.drop_mass(40e-6)


@pytest.mark.parametrize(
    ("radius", "processes", "shares"),
    [
        (10e-6, (0.484375, -0.468750, 0.468750, -0.453125), (1.0104e-26, 3.2830e-25)),
        (25e-6, (0.272780, -0.099119, 0.086187, 0.002862), (5.3559e-2, 1.38171e-1)),
    ],
)
def test_check_values_of_an_exponential_spectrum(radius, processes, shares):
    values = attrs.astuple(geometric_values(sbrp.Gamma(water=1e-3, radius=radius)))
    np.testing.assert_allclose(values[:4], processes, rtol=0, atol=1e-6)
    np.testing.assert_allclose(values[4:], shares, rtol=5e-5)


def test_processes_are_the_papers_integrals_over_both_regions():
    """With masses in units of x*, and the fluctuations δ and γ written out."""

    def shape(x):
        return x**2 * np.exp(-3 * x * (40 / 28) ** 3)

    number = integrate.quad(shape, 0, 1)[0]
    water = integrate.quad(lambda x: x * shape(x), 0, 1)[0]

    def delta(x):
        return shape(x) / number - 1

    def gamma(x):
        return x * shape(x) / water - 1

    integrands = (
        lambda z, y: delta(z),
        lambda z, y: delta(z) * delta(y),
        lambda z, y: gamma(z),
        lambda z, y: gamma(z) * delta(y),
    )
    values = attrs.astuple(geometric_values(sbrp.Gamma(water=1e-3, radius=28e-6, nu=2)))
    for value, integrand in zip(values, integrands, strict=False):
        first = integrate.dblquad(integrand, 0, 1, 0, lambda y: 1 - y)[0]
        second = integrate.dblquad(integrand, 0, 1, lambda y: 1 - y, 1)[0]
        assert (value, -value) == pytest.approx((first, second), abs=1e-7)


def test_a_series_of_spectra_gives_each_spectrums_values():
    run = sbrp.simulate(sbrp.Gamma(water=1e-3, radius=15e-6), "hall", "lfm", 130, every=1)
    series = geometric_values(run.spectra)
    for index in (0, 70, 130):
        assert series.b[index] == pytest.approx(geometric_values(run.spectra[index]).b, rel=1e-9)


def test_no_cloud_gives_nan():
    assert np.isnan(attrs.astuple(geometric_values(sbrp.Gamma(water=0, radius=10e-6)))).all()

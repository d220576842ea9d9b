import numpy as np
import pytest

import sbrp_core as sbrp

NAMES = ["constant", "golovin", "product"]
RADII = np.geomspace(1e-9, 0.1, 3000)


@pytest.mark.parametrize(
    ("spec", "expected"), [("constant:a=3", 3), ("golovin", 7.5e-9), ("product:c=2", 12e-18)]
)
def test_values(spec, expected):
    np.testing.assert_allclose(sbrp.make_kernel(spec)(2e-9, 3e-9), expected)


def test_golovin_test_case(standard_cloud):
    kernel, times = sbrp.make_kernel("golovin"), [0, 1800, 3600]
    number, second = (kernel.exact_moment(standard_cloud, times, order) for order in (0, 2))
    np.testing.assert_allclose(number, [2.387324e8, 1.604413e7, 1.078254e6], rtol=1e-6)
    np.testing.assert_allclose(second, [8.377580e-15, 1.854850e-12, 4.106757e-10], rtol=1e-6)
    density = kernel.exact_mass_density(standard_cloud, times, RADII)
    np.testing.assert_allclose(density.max(axis=1), [1.624e-3, 7.514e-4, 7.276e-4], rtol=3e-4)
    peaks = RADII[density.argmax(axis=1)]
    np.testing.assert_allclose(peaks, [12.6e-6, 75.4e-6, 460.8e-6], rtol=5e-3)


@pytest.mark.parametrize("name", NAMES)
def test_starts_from_the_cloud(name, standard_cloud):
    density = sbrp.make_kernel(name).exact_mass_density(standard_cloud, 0, np.r_[0, RADII])
    expected = standard_cloud.mass_density(np.r_[0, RADII])
    np.testing.assert_allclose(density, expected, rtol=1e-10, atol=1e-200)


@pytest.mark.parametrize("time", [600, 4600])  # the product kernel gels at 4775 s
@pytest.mark.parametrize("name", NAMES)
def test_density_integrates_to_the_moments(name, time, standard_cloud):
    kernel = sbrp.make_kernel(name)
    density = kernel.exact_mass_density(standard_cloud, time, RADII)
    for order in (0, 1 / 3, 2 / 3, 1, 2, 2.5, 3, 4):
        integral = np.trapezoid(density * sbrp.drop_mass(RADII) ** (order - 1), np.log(RADII))
        exact = kernel.exact_moment(standard_cloud, time, order)
        np.testing.assert_allclose(integral, exact, rtol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_solution_obeys_the_moment_equation(name, standard_cloud):
    kernel, radii = sbrp.make_kernel(name), RADII[::8]
    masses = sbrp.drop_mass(radii)
    numbers = kernel.exact_mass_density(standard_cloud, 2000, radii) / masses
    numbers *= np.log(radii[1] / radii[0])
    x, y = masses[:, None], masses
    for order, change in ((0, -1), (2, 2 * x * y), (3, 3 * x * y * (x + y))):
        before, after = kernel.exact_moment(standard_cloud, [1999.9, 2000.1], order)
        rate = numbers @ (change * kernel(x, y)) @ numbers / 2
        np.testing.assert_allclose((after - before) / 0.2, rate, rtol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_an_empty_cloud_stays_empty(name):
    kernel, empty = sbrp.make_kernel(name), sbrp.Gamma(water=0, radius=10e-6)
    assert kernel.exact_moment(empty, "1h", 0) == 0
    assert kernel.exact_mass_density(empty, 3600, 1e-5) == 0


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("cloud", [sbrp.Gamma(1e-3, 1e-5, nu=1), sbrp.Lognormal(1e-3, 1e-5, 1.3)])
def test_other_starts_are_refused(name, cloud):
    with pytest.raises(sbrp.InputError, match="exponential start"):
        sbrp.make_kernel(name).exact_moment(cloud, 60, 2)
    with pytest.raises(sbrp.InputError, match="exponential start"):
        sbrp.make_kernel(name).exact_mass_density(cloud, 60, RADII)


def test_times_without_a_solution_are_refused(standard_cloud):
    kernel = sbrp.make_kernel("product")
    with pytest.raises(sbrp.InputError, match=r"gels at 4774\.6 s"):
        kernel.exact_mass_density(standard_cloud, [0, 4800], RADII)
    with pytest.raises(sbrp.InputError, match="near gelation"):
        kernel.exact_moment(standard_cloud, 4774.6, 4)
    for time in (-1, [0, np.nan], "soon"):
        with pytest.raises(sbrp.InputError, match=r"time (holds|must be)"):
            kernel.exact_moment(standard_cloud, time, 2)

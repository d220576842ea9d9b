import math

import numpy as np
import pytest
from matplotlib import pyplot

import sbrp_core as sbrp


def test_a_function_of_masses_gives_golovins_solution(standard_cloud):
    run = sbrp.simulate(standard_cloud, sbrp.kernel_from(lambda x, y: 1.5 * (x + y), of="mass"))
    exact = standard_cloud.number * np.exp(-1.5e-3 * run.time)
    np.testing.assert_allclose(run.moment(0), exact, rtol=1e-3)
    assert run.case.kernel.label == "function of mass"


@pytest.mark.parametrize(("of", "expected"), [("radius", 40e-6), ("diameter", 80e-6)])
def test_a_function_of_lengths(of, expected):
    def added(first, second):
        return first + second

    kernel = sbrp.kernel_from(added, of, jumps=["50 um"])
    assert kernel(sbrp.drop_mass(10e-6), sbrp.drop_mass(30e-6)) == pytest.approx(expected)
    assert (str(kernel), kernel.jumps) == ("added", pytest.approx((50e-6,)))


@pytest.mark.parametrize("use", [sbrp.simulate, sbrp.compare, sbrp.sweep])
def test_a_bare_function_is_shown_the_way(standard_cloud, use):
    with pytest.raises(sbrp.InputError, match=r"kernel_from\(function, of="):
        use(standard_cloud, lambda x, y: x + y)


@pytest.mark.parametrize(
    ("function", "hint"),
    [
        (lambda x, y: x if x > y else y, "np.where"),
        (lambda x, y: math.sqrt(x * y), "np.sqrt"),
        (lambda x, y: x, "not symmetric"),
    ],
)
def test_code_for_single_numbers_gets_a_hint(standard_cloud, function, hint):
    with pytest.raises(sbrp.PluginError, match=hint):
        sbrp.simulate(standard_cloud, sbrp.kernel_from(function))


@pytest.mark.parametrize(
    "name", ["hall:pressure=600hPa", "hall-1980", "long-efficiency", "pinsky", "ayala-wang"]
)
def test_a_kernel_shows_its_efficiency_and_fall_speed(name):
    kernel = sbrp.make_kernel(name)
    large, small = np.array([[30e-6], [200e-6]]), np.array([10e-6, 15e-6, 18e-6])
    if name == "ayala-wang":  # Wang & Grabowski's table at 400 cm2/s3, 30 µm and a ratio of 0.5
        gain = kernel.efficiency(15e-6, 30e-6) / sbrp.make_kernel("hall").efficiency(30e-6, 15e-6)
        assert gain == pytest.approx(1.13)
        return
    speed = kernel.fall_speed(large) - kernel.fall_speed(small)
    swept = math.pi * (large + small) ** 2 * speed * kernel.efficiency(small, large)
    np.testing.assert_allclose(swept, kernel(sbrp.drop_mass(large), sbrp.drop_mass(small)), 1e-9)


def test_the_plot_holds_the_kernel():
    _, axes = pyplot.subplots()
    assert sbrp.kernel_from(lambda r, s: r * s, "radius").plot(ax=axes) is axes.figure
    values = axes.collections[0].get_array()
    assert (values[0, 0], values[-1, -1]) == pytest.approx((1e-12, 9e-6))
    assert (0 * sbrp.make_kernel("hall")).plot().axes

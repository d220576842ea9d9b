import attrs
import numpy as np
import pytest

import sbrp_core as sbrp


@attrs.frozen
class Formula(sbrp.CollisionKernel):
    formula: object

    def evaluate(self, x, y):
        return self.formula(x, y)


def test_an_unregistered_kernel_runs_like_a_built_in_one(standard_cloud):
    own = sbrp.simulate(standard_cloud, Formula(lambda x, y: 1.5 * (x + y)), "lfm", 600)
    built_in = sbrp.simulate(standard_cloud, "golovin", "lfm", 600)
    np.testing.assert_allclose(own.rain_water, built_in.rain_water, rtol=1e-12)


def test_masses_broadcast_even_for_a_scalar_formula():
    kernel = Formula(lambda x, y: 2e-10)
    assert kernel(1e-12, 1e-12) == 2e-10
    assert kernel(np.ones((3, 1)), [1, 2]).shape == (3, 2)


def test_kernels_scale_and_add():
    hall, golovin = sbrp.make_kernel("hall"), sbrp.make_kernel("golovin")
    combined = np.float64(2) * hall + golovin / 2
    x, y = 1e-10, 3e-12
    assert combined(x, y) / (2 * hall(x, y) + 0.75 * (x + y)) == pytest.approx(1)
    assert combined.jumps == hall.jumps
    with pytest.raises(sbrp.InputError, match="factor must be at least 0"):
        -1 * hall


@pytest.mark.parametrize("method", ["lfm", "galerkin", sbrp.make_scheme("sbrp")], ids=str)
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (lambda x, y: np.where(x + y > 1e-9, np.nan, x + y), "gives NaN for radii"),
        (lambda x, y: x + y - 1e-11, "negative"),
        (lambda x, y: 1 / np.abs(x - y), "infinity"),
        (lambda x, y: x + 2 * y, "not symmetric"),
        (lambda x, y: max(x, y), "failed on arrays"),
    ],
)
def test_a_faulty_kernel_is_named(standard_cloud, method, formula, message):
    with pytest.raises(sbrp.PluginError, match=f"'formula'.*{message}"):
        sbrp.simulate(standard_cloud, Formula(formula), method, 60)


@pytest.mark.parametrize("mass", [-1e-12, np.nan, "heavy"])
def test_bad_masses_are_refused(mass):
    with pytest.raises(sbrp.InputError, match="mass"):
        sbrp.make_kernel("hall")(mass, 1e-12)

"""Plugins that are not frozen attrs classes with simple fields."""

import dataclasses
import enum
import math

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp


class Mode(enum.Enum):
    weak = 1
    strong = 2


@dataclasses.dataclass
class Additive(sbrp.CollisionKernel):
    b: float = 1.5

    def evaluate(self, x, y):
        return self.b * (x + y)


class Draining(sbrp.BulkScheme):
    def __init__(self, frequency):
        self.frequency = frequency

    def evaluate(self, state, kernel):
        return sbrp.ProcessRates(autoconversion=self.frequency * state.cloud_water)


class Hidden(sbrp.BulkScheme):
    def __init__(self, frequency):
        self._inner = Draining(frequency)

    def evaluate(self, state, kernel):
        return self._inner.evaluate(state, kernel)


def reloaded(run, folder):
    run.save(folder / "run.nc")
    return sbrp.load(folder / "run.nc")


def test_dataclass_fields_are_options(standard_cloud, fresh_registry, tmp_path):
    sbrp.register(Additive)
    assert sbrp.make_kernel("additive:b=5") == Additive(5.0)
    run = sbrp.simulate(standard_cloud, Additive(5.0), "lfm", 60)
    assert reloaded(run, tmp_path).kernel == Additive(5.0)


def test_a_plain_class_is_never_made_again_with_other_values(standard_cloud, tmp_path):
    loaded = reloaded(sbrp.simulate(standard_cloud, "hall", Draining(1e-3), 60), tmp_path)
    with pytest.raises(sbrp.InputError, match="was made with"):
        loaded.resume(60, method=Draining(2e-3))
    longer = loaded.resume(60, every=60, kernel="hall", method=Draining(1e-3))
    assert longer.cloud_water[-1] == pytest.approx(1e-3 * math.exp(-0.12))


def test_members_that_look_alike_keep_their_own_results(standard_cloud):
    swept = sbrp.sweep(standard_cloud, "hall", [Hidden(1e-3), Hidden(2e-3)], duration=300)
    np.testing.assert_allclose(swept.t10.squeeze(), -np.log(0.9) / np.array([1e-3, 2e-3]), 1e-4)


def test_richer_options_survive_text_and_files(standard_cloud, fresh_registry, tmp_path):
    @sbrp.register
    @attrs.frozen(eq=False)
    class Rich(sbrp.CollisionKernel):
        mode: Mode = Mode.weak
        cap: float = math.inf
        weights: np.ndarray = attrs.field(factory=lambda: np.ones(2))

        def evaluate(self, x, y):
            return np.minimum(self.mode.value * self.weights.mean() * (x + y), self.cap)

    run = sbrp.simulate(standard_cloud, "rich:mode=strong", "lfm", 60)
    assert reloaded(run, tmp_path).kernel(1, 1) == 4
    with pytest.raises(sbrp.InputError, match="several values"):
        sbrp.make_kernel("rich:weights=2")


def test_a_missing_decorator_is_named(fresh_registry):
    class Bare(Additive):
        b: float = sbrp.option(1.0)

    with pytest.raises(sbrp.PluginError, match=r"@attrs\.frozen"):
        sbrp.register(Bare)


def test_an_exception_in_a_scheme_is_named():
    with pytest.raises(sbrp.PluginError, match=r"'draining' failed.*TypeError"):
        Draining(None).rates(sbrp.BulkState(1e8, 1e-3), Additive())

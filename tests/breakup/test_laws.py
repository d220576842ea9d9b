"""The laws against check values from independent codes, and breakup as a plugin."""

import dataclasses

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.testing import checks_for
from sbrp_kernels._breakup import Impact, McFarquhar, Spontaneous, Straub

RAIN = sbrp.MarshallPalmer("50 mm/h")
COARSE = "lfm:bins_per_doubling=1"


def pair(large, small, speed):
    """For diameters in mm."""
    return *(sbrp.drop_mass([diameter / 2e3]) for diameter in (large, small)), np.array([speed])


def remainder(modes, x, y):
    held = 0.0
    for mode in modes:
        largest = 2 * sbrp.drop_radius(x + y)
        share, cubes = mode.up_to(largest, largest)
        held += mode.number * cubes / share
    return 1e3 * np.cbrt(largest**3 - held)


# For each type of breakup: its share, fragments, their median in mm and width, and the last drop.
MCFARQUHAR = [
    ((1.8, 0.395, 4.4925), 0.6846, [(1, 1.0889, 0.2536, 0.3477, 1.7967)]),
    (
        (1.8, 1, 2.06),
        0.2439,
        [(0.8895, 0.4764, 0.4192, 0.4617, 1.7893), (0.1105, 1.1649, 0.4676, 0.2971, 1.8810)],
    ),
    (
        (4.6, 1.8, 2.94),
        0,
        [
            (0.1791, 5.2622, 0.6300, 0.3874, 4.5578),
            (0.6117, 9.9015, 0.9183, 0.5168, 4.2913),
            (0.2092, 28.8394, 0.8839, 0.4477, 3.7917),
        ],
    ),
]


@pytest.mark.parametrize(("drops", "efficiency", "types"), MCFARQUHAR)
def test_mcfarquhar_has_the_prototypes_values(drops, efficiency, types):
    law, (x, y, speed) = McFarquhar(), pair(*drops)
    assert law.coalescence_efficiency(x, y, speed) == pytest.approx(efficiency, abs=1e-4)
    for (share, modes), expected in zip(law._outcomes(Impact.of(x, y, speed)), types, strict=False):
        number, mean, width = modes[0]
        found = np.ravel([share, number, 1e3 * np.exp(mean), width, remainder(modes, x, y)])
        np.testing.assert_allclose(found, expected, atol=2e-4)
    drops = types[0][0] + sum(share * (count + 1) for share, count, *_ in types)
    assert law.fragments(x, y, speed, np.ones(1))[0] == pytest.approx(drops, rel=2e-4)


@pytest.mark.parametrize(
    ("drops", "efficiency", "numbers", "last"),
    [
        ((0.6, 0.35, 1.0751), 0.87328, (0, 0, 1), 0.60983),
        ((3, 1, 4.03), 0.10429, (1.5117, 0, 1), 3.00486),
        ((4.6, 1.8, 2.94), 0.056258, (6.3911, 2.2348, 0.59367), 4.60396),
    ],
)
def test_straub_has_pysdms_values(drops, efficiency, numbers, last, monkeypatch):
    monkeypatch.setattr("sbrp_kernels._breakup._SURFACE_TENSION", 0.072)
    law, (x, y, speed) = Straub(spontaneous=True), pair(*drops)
    assert law.coalescence_efficiency(x, y, speed) == pytest.approx(efficiency, rel=1e-4)
    ((_, modes),) = law._outcomes(Impact.of(x, y, speed))
    np.testing.assert_allclose(np.ravel([mode.number for mode in modes]), numbers, rtol=1e-4)
    assert remainder([mode for mode in modes if mode.number], x, y) == pytest.approx(last, 1e-4)


def test_a_drop_bursts_into_srivastavas_62_fragments_scaled_to_its_mass():
    x, frequency = sbrp.drop_mass([3e-3]), 2.94e-7 * np.exp(10.2)
    number, water = Spontaneous().spontaneous_fragments(x, np.ones(1))
    assert water == pytest.approx(frequency * x)
    assert number / frequency == pytest.approx(436.1 / 7, rel=0.002)


def test_straub_warns_that_it_never_settles():
    with pytest.warns(sbrp.SbrpWarning, match="never settles"):
        sbrp.make_kernel("hall:breakup=straub")


@attrs.frozen
class Halves(sbrp.Breakup):
    held: float = 1.0
    count: float = 2.0
    merging: float = 0.5

    def coalescence_efficiency(self, x, y, speed):
        return self.merging

    def fragments(self, x, y, speed, mass):
        water = (x + y) * (mass >= (x + y) / 2)
        return self.count * water / (x + y), self.held * water


@pytest.mark.parametrize(
    ("options", "failed"),
    [
        ("", []),
        ("held=0.999", ["conserved_mass", "fragment_sizes"]),
        ("count=5", ["fragment_sizes"]),
        ("merging=1.2", ["efficiency", "conserved_mass", "fragment_sizes"]),
    ],
)
def test_check_finds_a_laws_fault(options, failed, fresh_registry, cli):
    sbrp.register(Halves)
    lines = cli(f"check halves:{options}").out.splitlines()
    assert [line.split()[1] for line in lines if line.startswith("FAIL")] == failed
    assert "conserved_mass" in [check.name for check in checks_for("long:breakup=halves")]


def test_a_run_refuses_a_law_that_loses_water():
    with pytest.raises(sbrp.PluginError, match="do not hold the water"):
        sbrp.simulate(RAIN, sbrp.make_kernel("hall", breakup=Halves(held=0.9)), COARSE, 60)


@pytest.mark.parametrize(
    "spec",
    [
        "hall:breakup=true",
        'constant:a=1e-06,breakup="feingold:efficiency=0.2,radius=0.0004"',
        "hall:pressure=7e+04,breakup=straub:spontaneous=true",
    ],
)
def test_labels_files_and_fingerprints_know_the_law(spec, tmp_path):
    kernel = sbrp.make_kernel(spec)
    plain = sbrp.make_kernel(kernel, breakup=False)
    assert sbrp.make_kernel(str(kernel)) == kernel != plain
    assert kernel(1e-6, 1e-7) == plain(1e-6, 1e-7)
    assert not sbrp.Fingerprint.of(kernel).matches(sbrp.Fingerprint.of(plain))
    sbrp.simulate(RAIN, kernel, COARSE, 60, 60).save(tmp_path / "run.nc")
    loaded = sbrp.load(tmp_path / "run.nc")
    whole = sbrp.simulate(RAIN, kernel, COARSE, 120, 60)
    np.testing.assert_array_equal(loaded.resume(60).final_state, whole.final_state)
    with pytest.raises(sbrp.InputError, match="was made with"):
        loaded.resume(60, kernel=plain)


def test_any_kernel_can_carry_a_law():
    @dataclasses.dataclass(frozen=True)
    class Additive(sbrp.CollisionKernel):
        def evaluate(self, x, y):
            return x + y

    hall = sbrp.make_kernel("hall", breakup=True)
    function = sbrp.make_kernel(sbrp.kernel_from(np.add), breakup=True)
    for kernel in (2 * hall, Additive() + hall, function, sbrp.make_kernel(Additive(), breakup=1)):
        assert kernel.breakup == McFarquhar()
        assert str(kernel).count("breakup=mcfarquhar") == 1
    with pytest.raises(sbrp.InputError, match="one law"):
        hall + sbrp.make_kernel("long:breakup=feingold")
    with pytest.raises(sbrp.InputError, match="Did you mean 'straub'"):
        sbrp.make_kernel("hall:breakup=strob")


def test_a_sweep_compares_laws_with_a_solver_that_has_them():
    swept = sbrp.sweep(RAIN, "hall:breakup=false,spontaneous", duration=60, every=60)
    assert swept.kernel.values.tolist() == ["hall", "hall:breakup=spontaneous"]
    without, bursting = swept.rain_number.squeeze().values[:, -1]
    assert bursting > 1.01 * without


@pytest.mark.parametrize("solver", ["galerkin", "wang"])
def test_a_solver_that_cannot_names_one_that_can(solver):
    with pytest.raises(sbrp.InputError, match=r"cannot break drops up.*lfm"):
        sbrp.simulate(RAIN, "hall:breakup=true", solver)


@pytest.mark.parametrize("scheme", ["kk2000", "sb2001"])
def test_a_scheme_without_breakup_says_so(scheme):
    with pytest.warns(sbrp.SbrpWarning, match="has no breakup"):
        sbrp.simulate(RAIN, "hall:breakup=true", scheme, 60)

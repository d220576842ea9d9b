"""Each conformance check fails on a plugin that is broken in its way."""

import dataclasses
import functools
import itertools

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.numerics import GridSolver
from sbrp_core.testing import checks_for


def kernel_of(formula):
    class Faulty(sbrp.CollisionKernel):
        def evaluate(self, x, y):
            return formula(x, y)

    return Faulty()


def doubled_in_place(x, y):
    x *= 2
    return x / 2 + y


def solver_with(flaw=lambda evolution: {}, speed=1.0):
    """lfm, with the parts of its evolution that `flaw` returns replaced."""

    @attrs.frozen(kw_only=True)
    class Faulty(GridSolver):
        dt: float = 1.0

        def prepare(self, cloud, kernel, threshold):
            lfm = sbrp.make_solver("lfm", **attrs.asdict(self))
            evolution = lfm.prepare(cloud, speed * kernel, threshold)
            return attrs.evolve(evolution, **flaw(evolution))

    return Faulty()


def after_each_advance(change):
    def flaw(evolution):
        return {"advance": lambda state, seconds: change(evolution.advance(state, seconds))}

    return solver_with(flaw)


def whole_seconds_only(evolution):
    return {"advance": lambda state, seconds: evolution.advance(state, int(seconds))}


def hidden_clock(evolution):
    calls = itertools.count(1)
    return {"advance": lambda state, seconds: evolution.advance(state, seconds + next(calls) / 100)}


def scheme_of(**formulas):
    class Faulty(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            rates = {"autoconversion": lambda state: state.cloud_water**2} | formulas
            return sbrp.ProcessRates(**{name: rate(state) for name, rate in rates.items()})

    return Faulty()


def scheme_with(flaw):
    class Faulty(type(scheme_of())):
        def prepare(self, start, kernel, threshold):
            evolution = super().prepare(start, kernel, threshold)
            return attrs.evolve(evolution, **flaw(evolution))

    return Faulty()


def in_a_column(collide):
    class Faulty(type(scheme_of())):
        def prepare_column(self, column, kernel, threshold):
            sound, calls = super().prepare_column(column, kernel, threshold), itertools.count()
            return attrs.evolve(sound, collide=lambda *it: collide(sound.collide, next(calls), *it))

    return Faulty()


def leak(evolution):
    return {"advance": lambda state, seconds: evolution.advance(state, seconds) * (1 - 1e-7)}


def holding_a_lambda(plugin):
    @attrs.frozen(kw_only=True)
    class Unpicklable(type(plugin)):
        helper: object = lambda: None

    return Unpicklable()


def float32_power(state):
    # Right for 1e8 droplets, but the power overflows for 1e9.
    return (state.cloud_number.astype(np.float32) ** 4.5).astype(float) * 1e-36


SOUND = {"kernel": kernel_of(np.add), "solver": solver_with(), "scheme": scheme_of()}

BROKEN = {
    ("kernel", "symmetry"): (kernel_of(lambda x, y: x + 1.001 * y), "other way round"),
    ("kernel", "sign"): (kernel_of(lambda x, y: x + y - 1e-16), "zero or more"),
    ("kernel", "size_range"): (kernel_of(lambda x, y: np.sqrt(1e-3 - x - y)), "nan m3/s"),
    ("kernel", "equal_sizes"): (kernel_of(lambda x, y: (x**2 - y**2) / (x - y)), "0.1 and 0.1"),
    ("kernel", "magnitude"): (kernel_of(lambda x, y: 1500 * (x + y)), "not cm3/s"),
    ("kernel", "broadcasting"): (kernel_of(lambda x, y: x.mean() + y.mean()), "elementwise"),
    ("kernel", "inputs_unchanged"): (kernel_of(doubled_in_place), "changes its arguments"),
    ("solver", "water_budget"): (
        after_each_advance(lambda state: np.append(state[:-1], 0)),  # forgets the overflow
        "total water",
    ),
    ("solver", "positivity"): (
        after_each_advance(lambda state: state + 1e-9 * (state - np.roll(state, -1))),
        "negative",
    ),
    ("solver", "exact_solution"): (solver_with(speed=1.1), "misplaces"),
    ("solver", "convergence"): (solver_with(speed=1.03), "does not shrink"),
    ("solver", "zero_kernel"): (
        after_each_advance(lambda state: state + 1e-6 * (np.roll(state, 1) - state)),
        "no drops collide",
    ),
    ("solver", "empty_cloud"): (after_each_advance(lambda state: state + 1e-60), "drops appear"),
    ("solver", "output_interval"): (solver_with(whole_seconds_only), "equal_steps"),
    ("solver", "resuming"): (solver_with(hidden_clock), "state array"),
    ("scheme", "conservation"): (scheme_with(leak), "total water"),
    ("scheme", "zero_moments"): (
        scheme_of(accretion=lambda state: state.rain_water**2 / state.rain_number),
        "NaN",
    ),
    ("scheme", "empty_classes"): (scheme_of(accretion=lambda state: state.rain_water), "no cloud"),
    ("scheme", "first_rain"): (
        scheme_of(autoconversion=lambda state: state.cloud_water**2 * (state.rain_water > 1e-12)),
        "jumps",
    ),
    ("scheme", "single_precision"): (scheme_of(cloud_self_collection=float32_power), "infinite"),
    ("scheme", "array_shapes"): (
        scheme_of(accretion=lambda state: state.cloud_water * state.rain_water.max()),
        "elementwise",
    ),
    ("scheme", "resuming"): (scheme_with(hidden_clock), "state array"),
    ("scheme", "column_budget"): (
        in_a_column(lambda sound, calls, *arguments: sound(*arguments) * (1 - 1e-9)),
        "water is off",
    ),
    ("scheme", "column_layers"): (
        in_a_column(lambda sound, calls, states, seconds, air: sound(states, seconds / air, air)),
        "differs from the box",
    ),
    ("scheme", "column_resuming"): (
        in_a_column(lambda sound, calls, states, seconds, air: sound(states, seconds + calls, air)),
        "resumed halfway",
    ),
    **{(kind, "pickling"): (holding_a_lambda(SOUND[kind]), "pickle") for kind in SOUND},
}


@functools.cache
def names(kind):
    return [check.name for check in checks_for(SOUND[kind])]


def run_check(plugin, name):
    (check,) = (check for check in checks_for(plugin) if check.name == name)
    check()


def test_every_check_has_a_broken_example():
    assert set(BROKEN) == {(kind, name) for kind in SOUND for name in names(kind)}


@pytest.mark.parametrize(("kind", "name"), BROKEN)
def test_check_fails_for_the_flaw_alone(kind, name):
    plugin, words = BROKEN[kind, name]
    run_check(SOUND[kind], name)
    with pytest.raises(sbrp.PluginError, match=f"fails {name}: .*{words}"):
        run_check(plugin, name)


def test_a_solver_without_a_grid_is_refined_by_its_tolerance():
    @attrs.frozen
    class Biased(sbrp.SpectrumSolver):
        bias: float
        tolerance: float = 0.1

        def prepare(self, cloud, kernel, threshold):
            too_fast = (1 + self.bias + self.tolerance) * kernel
            return sbrp.make_solver("lfm").prepare(cloud, too_fast, threshold)

    run_check(Biased(bias=0), "convergence")
    with pytest.raises(sbrp.PluginError, match="does not shrink"):
        run_check(Biased(bias=0.2), "convergence")


@dataclasses.dataclass(frozen=True)
class Noisy(sbrp.SpectrumSolver):
    """lfm, with a random error in each bin that changes with the outputs, as a particle's would."""

    speed: float = 1.0
    whole_seconds: bool = False
    particles: int = 1000
    seed: int = 0

    def prepare(self, cloud, kernel, threshold):
        exact = sbrp.make_solver("lfm:dt=0.5").prepare(cloud, self.speed * kernel, threshold)

        def advance(state, seconds):
            state = exact.advance(state, seconds - self.whole_seconds * 4 * (seconds % 1))
            noise = np.random.default_rng([self.seed, int(seconds)]).normal(size=state.size)
            noisy = state * np.exp(noise * 1.5 * (seconds / 300) / np.sqrt(self.particles))
            return noisy * state.sum() / noisy.sum()

        return attrs.evolve(exact, advance=advance)


@pytest.mark.parametrize(
    ("name", "sound", "flawed"),
    [
        ("exact_solution", Noisy(particles=4000), Noisy(particles=4000, speed=1.1)),
        ("convergence", Noisy(), Noisy(speed=1.2)),
        ("output_interval", Noisy(), Noisy(whole_seconds=True)),
    ],
)
def test_a_random_solver_is_judged_beyond_its_sampling_error(name, sound, flawed):
    run_check(sound, name)
    with pytest.raises(sbrp.PluginError, match=f"fails {name}: .*(misplaces|moves)"):
        run_check(flawed, name)


def test_rain_cannot_collect_itself_where_there_is_none():
    scheme = scheme_of(rain_self_collection=lambda state: state.rain_number + 1)
    with pytest.raises(sbrp.PluginError, match="without rain"):
        run_check(scheme, "empty_classes")


def test_a_crash_is_a_failure_that_keeps_its_cause():
    with pytest.raises(sbrp.PluginError, match="it raised ValueError") as failure:
        run_check(kernel_of(lambda x, y: x if x > y else y), "symmetry")
    assert isinstance(failure.value.__cause__, ValueError)


def test_a_scheme_may_warn():
    def grumbling(state):
        sbrp.warn("This cloud is outside my fit.")
        return state.cloud_water**2

    for check in checks_for(scheme_of(autoconversion=grumbling)):
        check()


def test_a_scheme_is_checked_with_the_kernel_given():
    seen = set()

    class Watching(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            seen.add(kernel.name)
            return sbrp.ProcessRates()

    checks_for(Watching())[0]()
    assert seen == {"hall"}
    checks_for(Watching(), kernel="long")[0]()
    assert seen == {"hall", "long"}


def test_only_a_scheme_takes_a_kernel():
    with pytest.raises(sbrp.InputError, match="Only a scheme"):
        checks_for("lfm", kernel="hall")


@pytest.mark.parametrize(
    "formula",
    [
        lambda hall, x, y: hall(sbrp.drop_radius(x), sbrp.drop_radius(y)),
        lambda hall, x, y: hall(1e3 * x, 1e3 * y),
        lambda hall, x, y: 1e6 * hall(x, y),
        lambda hall, x, y: 1e-6 * hall(x, y),
        lambda hall, x, y: 1500 * (x + y),
        lambda hall, x, y: np.pi * (x + y) ** 2 * 1.2e8 * np.abs(x**2 - y**2),
    ],
    ids=["radii to masses", "grams", "cm3", "converted twice", "cgs", "in radii"],
)
def test_a_kernel_in_other_units_is_flagged(formula):
    hall = sbrp.make_kernel("hall")

    class Misread(sbrp.CollisionKernel):
        def evaluate(self, x, y):
            return formula(hall, x, y)

    (check,) = (check for check in checks_for(Misread()) if check.name == "magnitude")
    with pytest.raises(sbrp.PluginError, match=r"radii 30 and 15 µm.*masses in kg"):
        check()

"""Traced programs against NumPy itself, and their gradients against finite differences."""

import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core._plugins.registry import registry
from sbrp_core._tracing.traced import above, below
from sbrp_core.numerics import collected_warnings, look_up, trace

RANDOM = np.random.default_rng(0)
HIDDEN, OUTPUT = RANDOM.normal(size=(7, 4)), RANDOM.normal(size=(2, 7))


@pytest.fixture(params=["portable", "avx2", "avx512"], autouse=True)
def vectors(request, monkeypatch):
    monkeypatch.setenv("SBRP_VECTORS", request.param)


@pytest.mark.parametrize(
    ("function", "values"),
    [
        (np.exp, np.linspace(-700, 700, 9999)),
        (np.expm1, np.geomspace(1e-300, 700, 9999) * (-1) ** np.arange(9999)),
        (np.log, np.append(np.geomspace(1e-320, 1e308, 9999), np.linspace(0.5, 2, 9999))),
    ],
)
def test_elementary_functions_are_right_to_round_off(function, values):
    computed = trace(function, 1)(values[None])[0]
    np.testing.assert_allclose(computed, function(values), rtol=1e-15)


def test_zero_infinity_and_nan_go_through_as_in_numpy():
    def formula(rows):
        x = rows[0]
        return np.stack(
            [
                np.exp(x),
                np.log(x),
                x**1.15,
                x**-1.79,
                np.maximum(x, 1),
                np.minimum(1, x),
                np.cbrt(x),
            ]
        )

    values = np.array([[0, -8, np.inf, np.nan, 1000, -1000]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(trace(formula, 1)(values), formula(values), rtol=1e-14)


def step(rows):
    x, y, force = rows
    hidden = HIDDEN @ np.vstack([rows, np.ones_like(x)])
    change = OUTPUT @ (hidden / np.sqrt(1 + hidden**2))
    x = np.where((x > 0.7) & (y < 0.9), x**1.3, np.clip(x, 0.1, 0.6)) * np.exp(0.1 * change[0])
    y = abs(np.expm1(-y) + 0.1 * change[1]) + 0.2 * (above(y) - below(x) * force) ** 2
    return np.stack([x, y, np.log(1 + np.array([2.0, 3.0]) @ np.stack([x, y]))])


@pytest.mark.parametrize("cells", [(1,), (13,), (3, 70)])
def test_steps_equal_numpy_and_gradients_equal_finite_differences(cells):
    state, forcing = RANDOM.uniform(0.1, 1, (2, *cells)), RANDOM.uniform(size=(4, 1, *cells))
    program = trace(step, 3)
    outputs = program.iterate(state, forcing)
    flat = state.reshape(2, -1, cells[-1])
    for column in range(flat.shape[1]):
        rows = flat[:, column]
        for force, computed in zip(forcing, outputs, strict=True):
            rows = step(np.vstack([rows[:2], force.reshape(-1, cells[-1])[column]]))
            np.testing.assert_allclose(computed.reshape(3, -1, cells[-1])[:, column], rows, 1e-11)

    seeds = RANDOM.normal(size=outputs.shape)
    gradients = program.gradient(state, forcing, outputs, seeds)
    for matrix, gradient in zip(program.matrices, gradients, strict=True):
        direction, kept, sums = RANDOM.normal(size=matrix.shape), matrix.copy(), []
        for size in (1e-7, -1e-7, 0):
            matrix[...] = kept + size * direction
            sums.append(np.sum(seeds * program.iterate(state, forcing)))
        assert np.sum(gradient * direction) == pytest.approx((sums[0] - sums[1]) / 2e-7, rel=1e-5)


def test_a_program_without_state_has_a_gradient():
    rows, seeds = RANDOM.normal(size=(1, 4, 9)), RANDOM.normal(size=(1, 7, 9))
    program = trace(lambda inputs: HIDDEN @ inputs, 4)
    (gradient,) = program.gradient(rows[0, :0], rows, program(rows[0])[None], seeds)
    np.testing.assert_allclose(gradient, seeds[0] @ rows[0].T)


def in_place(rows):
    rows *= 2
    return rows


@pytest.mark.parametrize(
    "function",
    [lambda x: x if x[0] > 0 else -x, np.asarray, np.tanh, np.sum, lambda x: x * [1, 2], in_place],
)
def test_what_cannot_be_traced_is_refused(function):
    with pytest.raises(TypeError):
        trace(function, 1)


def test_a_look_up_takes_the_entry_below_and_is_held_at_the_ends():
    table = np.array([[10.0, 11, 12], [13, 14, 15]])
    positions = np.array([[-7.5, -0.5, 0, 0.99, 1, 3.5, 5, 6, 1e9]])
    expected = [[10, 10, 10, 10, 11, 13, 15, 15, 15]]
    np.testing.assert_array_equal(look_up(table, positions), expected)
    np.testing.assert_array_equal(trace(lambda x: look_up(table, x), 1)(positions), expected)
    np.testing.assert_array_equal(trace(np.floor, 1)(positions), np.floor(positions))


@pytest.mark.parametrize(
    "name",
    ["constant", "golovin", "long", "long-efficiency", "hall", "hall-1980", "pinsky", "ayala-wang"],
)
def test_a_traced_kernel_gives_the_kernels_values(name):
    kernel = sbrp.make_kernel(name)
    masses = sbrp.drop_mass(np.exp(RANDOM.uniform(np.log(1e-7), np.log(1e-2), (2, 500))))
    traced = trace(lambda rows: (2 * kernel)(rows[0], rows[1]), 2)(masses)[0]
    # The turbulent variance of two tiny drops is a difference of nearly equal terms.
    np.testing.assert_allclose(traced, 2 * kernel(*masses), 1e-6 if name == "ayala-wang" else 1e-9)


@pytest.mark.parametrize("name", ["calibrated", "sbrp:sampling=spread", "sbrp"])
def test_the_traced_steps_of_the_closures_equal_those_in_numpy(name):
    scheme, kernel = sbrp.make_scheme(name), sbrp.make_kernel("long")
    assert scheme._stepper(kernel).program
    run = sbrp.simulate(sbrp.Gamma(2e-3, 14e-6, 1), kernel, scheme, duration=300, every=300)
    state = sbrp.BulkState(*(row[0] for row in run.moments.rows))
    for _ in range(30):
        state = scheme.step(state, kernel, 10)
    np.testing.assert_allclose([row[-1] for row in run.moments.rows], state.rows, rtol=1e-11)


def test_every_built_in_scheme_can_be_traced():
    hall = sbrp.make_kernel("hall")
    names = [*registry.entries("scheme"), "ld2004:form=wood"]
    with collected_warnings():
        assert [name for name in names if not sbrp.make_scheme(name)._stepper(hall).program] == []

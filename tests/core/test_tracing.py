"""Traced programs against NumPy itself, and their gradients against finite differences."""

import numpy as np
import pytest
from scipy import special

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


def hiding_the_refusal(rows):
    try:
        return np.sort(rows)
    except TypeError:
        return rows


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x if x[0] > 0 else -x,
        lambda x: x * [1, 2],
        lambda x: x[..., 0],
        lambda x: x[:, ::-1],
        lambda x: x[x > 0],
        lambda x: x + None,
        lambda x: x * 1j,
        lambda x: x * np.ma.masked_array([1.0], True),
        lambda x: np.exp(x > 0),  # half precision
        lambda x: np.reciprocal(np.where(x > 0, 2, 3)),
        lambda x: np.ones((2, 3)) @ x,
        lambda x: np.concatenate([x[0], x[0]]),
        lambda x: x.mean(),
        np.asarray,
        np.sum,
        in_place,
        hiding_the_refusal,
    ],
)
def test_what_cannot_be_traced_is_refused(function):
    with pytest.raises(TypeError, match="A trace cannot follow"):
        trace(function, 1)


@pytest.mark.parametrize(
    ("function", "value", "expected"),
    [
        (lambda x: np.clip(x, 0, None), 3, 3),
        (lambda x: np.clip(x, None, 1), 3, 1),
        (lambda x: x**18, -2, 2**18),
        (lambda x: x**x, -3, -1 / 27),
        (lambda x: x**x, 0, 1),
        (lambda x: np.where(x > 0, x > 0, x > 0) + (x > 0), 1, 1),
        (lambda x: 1 / abs(x), 0, np.inf),
        (lambda x: x / 0.0 - x / -0.0, 1, np.inf),
        (lambda x: 0 * np.log(x), -1, np.nan),
        (np.ones_like, np.inf, 1),
        (np.exp, 709.5, np.exp(709.5)),
    ],
)
def test_corners_of_numpy(function, value, expected):
    np.testing.assert_allclose(trace(function, 1)([[value]]), [[expected]], rtol=1e-15)


SMOOTH = [
    *(np.sqrt, np.cbrt, np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10, np.log1p, np.sin),
    *(np.cos, np.tan, np.arctan, np.sinh, np.cosh, np.tanh, special.erf, special.erfc),
    *(special.expit, np.power, np.float_power, np.divide, np.reciprocal),
]
EXACT = [
    *(np.add, np.subtract, np.multiply, np.negative, np.square, np.absolute, np.fabs, np.sign),
    *(np.maximum, np.minimum, np.fmax, np.fmin, np.floor, np.ceil, np.trunc, np.heaviside),
    *(np.greater, np.greater_equal, np.less, np.less_equal, np.equal, np.not_equal, np.isnan),
    *(np.isinf, np.isfinite, np.logical_and, np.logical_or, np.logical_xor, np.logical_not),
    *(np.bitwise_and, np.bitwise_or, np.bitwise_xor, np.invert, np.where, np.where, np.clip),
]
CONSTANTS = [0, 1, -1, 2, 3, 18, -17, 0.0, 0.5, -2.0, 1.3, -2.5, np.inf, np.nan, True, None]
POWERS = (np.power, np.float_power)


def random_formula(random, depth):
    """A tree of (function, operands), whose leaves are constants and the names of rows."""
    if not depth:
        return "xyz"[random.integers(3)]
    choices = [*SMOOTH, special.gamma, special.gammaln] if random.random() < 0.4 else EXACT
    function = choices[random.integers(len(choices))]
    operands = [random_formula(random, depth - 1)]
    for _ in range(getattr(function, "nin", 3) - 1):
        constant = CONSTANTS[random.integers(len(CONSTANTS))]
        other = random_formula(random, random.integers(depth))
        operands.append(constant if random.random() < 0.4 else other)
    return function, [operands[place] for place in random.permutation(len(operands))]


def evaluate(formula, rows, noise=None, doubtful=None):
    """With `noise`, inexact functions err, and the cases that `trace` excepts are marked."""
    if not isinstance(formula, tuple):
        return rows["xyz".index(formula)] if isinstance(formula, str) else formula
    function, trees = formula
    operands = [evaluate(tree, rows, noise, doubtful) for tree in trees]
    value = function(*operands)
    if noise is None or value.dtype == object:
        return value
    doubtful |= (value != 0) & (abs(1.0 * value) < 1e-300)
    doubtful |= (value.dtype == float) & np.isfinite(value) & (abs(1.0 * value) > 1e300)
    if function in POWERS:
        doubtful |= (operands[0] == -np.inf) & (np.mod(operands[1], 1) != 0)
    if function is np.multiply and any(tree in tuple("xyz") for tree in trees):
        doubtful |= np.isnan(value) & np.logical_or(*(operand == 0 for operand in operands))
    if value.dtype != float:
        return value
    if function is not np.absolute:
        value = np.where(value == 0, noise.choice([0.0, -0.0], value.shape), value)
    if function in EXACT:
        return value
    value = np.where(np.isclose(value, np.rint(value), 1e-13, 0), np.rint(value), value)
    return value * (1 + noise.choice([-1e-13, 0, 1e-13], value.shape))


def test_a_random_formula_gives_numpys_answer_or_is_refused():
    random = np.random.default_rng(1)
    special_values = [0, 1, -1, 2, -2, 0.5, 3, 40, -800, 1e-30, np.inf, -np.inf, np.nan]
    rows = np.hstack([random.choice(special_values, (3, 60)), random.normal(0, 3, (3, 40))])
    compared = 0
    for _ in range(1200):
        formula = random_formula(random, random.integers(1, 5))
        try:
            with np.errstate(all="ignore"):
                expected = evaluate(formula, rows)
                program = trace(lambda traced, formula=formula: evaluate(formula, traced), 3)
        except (TypeError, ValueError, AttributeError):  # NumPy refuses too, with any of these
            continue
        # A cell is left out if round-off or the sign of a zero changes NumPy's own answer.
        doubtful = np.zeros(100, bool)
        with np.errstate(all="ignore"):
            for _ in range(16):
                disturbed = evaluate(formula, rows, random, doubtful)
                doubtful |= ~np.isclose(1.0 * disturbed, expected, 1e-10, 0, equal_nan=True)
        found, expected = program(rows)[0][~doubtful], 1.0 * expected[~doubtful]
        np.testing.assert_allclose(found, expected, 1e-9, 1e-300, err_msg=str(formula))
        compared += found.size
    assert compared > 0.5 * 1200 * 100


@pytest.mark.parametrize("function", [*SMOOTH, np.absolute])
def test_each_function_has_its_derivative(function):
    weights, rows = np.array([[0.4, 0.3], [0.2, 0.9]]), RANDOM.uniform(0.2, 1, (1, 2, 5))
    weights *= -1 if function is np.absolute else 1
    program = trace(lambda inputs: function(*(weights @ inputs)[: function.nin]), 2)
    outputs = program(rows[0])[None]
    (gradient,) = program.gradient(rows[0, :0], rows, outputs, np.ones_like(outputs))
    change = 1e-6 * RANDOM.normal(size=(2, 2))
    up, down = (
        function(*(at @ rows[0])[: function.nin]) for at in (weights + change, weights - change)
    )
    assert np.sum(gradient * change) == pytest.approx(np.sum(up - down) / 2, rel=1e-6)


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

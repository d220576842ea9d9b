"""Fitting the four-moment closure's network to reference runs, through the time integration."""

import functools
from collections.abc import Callable, Sequence
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure._trajectories import log_coordinates, traced_integrator
from sbrp_solvers.fitting._kernel_table import KernelTable
from sbrp_solvers.fitting._least_squares import Residuals, levenberg_marquardt
from sbrp_solvers.fitting._reference import (
    WATER,
    Progress,
    ReferenceRun,
    low_discrepancy,
    progress_between,
)
from sbrp_solvers.four_moment._formula import (
    HIDDEN_UNITS,
    INPUTS,
    OUTPUTS,
    TERMS,
    Formula,
    Network,
    features_of,
)

_ITERATIONS = 11  # in each of two rounds
_DIFFERENCE_STEP = 1e-6
_DECIMALS = 6

# The least half-widths of the features, so that a narrow range does not make the network steep.
_LEAST_HALF_WIDTHS = np.array([1.0, 1.0, 3.0, 0.25])
# In ln(x_r/x*). Just above the threshold, size tells a cloud's own rain from drizzle that fell in.
_RAIN_MASS_RANGE = 0.0, 4.0

# Fraction converted; steps since the last stage; the errors in time, N_c and N_r that count alike.
_STAGES = np.array(
    [
        (0.002, 10, 0.05, 0.02, 0.3),
        (0.02, 5, 0.01, 0.01, 0.06),
        (0.1, 3, 0.0015, 0.01, 0.03),
        (0.25, 2, 0.004, 0.01, 0.03),
        (0.5, 2, 0.0015, 0.004, 0.015),
        (0.75, 2, 0.006, 0.03, 0.04),
        (0.9, 2, 0.015, 0.08, 0.08),
        (0.975, 3, 0.04, 0.3, 0.15),
    ]
)
_FRACTIONS, _STEPS, _TOLERANCES = _STAGES[:, 0], _STAGES[:, 1].astype(int), _STAGES[:, 2:]
_STAGE_ENDS = np.cumsum(_STEPS)  # as counts of steps

# Four moments cannot tell a fresh cloud with rain from one that has made its own, whose droplets
# have grown a tail. Its raindrop number and its last droplets show the difference most.
_KIND_WEIGHTS = {
    "inside": np.ones(3),
    "beyond": np.full(3, 0.07),
    "rainy": np.outer(np.where(_FRACTIONS > 0.5, 0.3, 1), [0.11, 0.03, 0.008]),
}
_MOST_OVERFLOW = 0.05

_PENALTY_STATES = 150
_WEIGHT_DECAY = 0.6  # the residual for each unit by which a parameter leaves the default network
_OUTPUT_PENALTIES = np.array([0.25, 0.6, 0.6, 0.4, 0.6, 1.0])  # the same for each output


def train(
    references: Sequence[ReferenceRun], table: KernelTable, threshold: float, progress: Progress
) -> Formula:
    """The formula that follows these runs best."""
    hidden = 0.7 * np.random.default_rng(1512).standard_normal((HIDDEN_UNITS, 1 + INPUTS))
    network = attrs.evolve(_default_network(), hidden_weights=hidden)
    formula = Formula(threshold, table, *_feature_ranges(references, threshold), network)
    targets = Targets.of(references, threshold)
    problem = functools.partial(
        _residuals, formula, _integrator(formula, targets.nu), targets, Penalty.around(formula)
    )
    first = levenberg_marquardt(
        functools.partial(problem, substeps=1),
        network.vector,
        _ITERATIONS,
        progress=progress_between(progress, 0, 0.5),
    )
    # From here the fit is close enough that it would start to absorb the time step's error.
    second = levenberg_marquardt(
        functools.partial(problem, substeps=2),
        first.parameters,
        _ITERATIONS,
        damping=first.damping,
        progress=progress_between(progress, 0.5, 1),
    )
    return attrs.evolve(formula, network=Network.from_vector(second.parameters.round(_DECIMALS)))


def _feature_ranges(
    references: Sequence[ReferenceRun], threshold: float
) -> tuple[sbrp.Array, sbrp.Array]:
    """The middle and half-width of the features along the runs inside the range."""
    seen = []
    for reference in references:
        if reference.cloud.kind == "inside":
            state = sbrp.BulkState(*reference.moments(threshold))
            seen.append(
                features_of(state, reference.cloud.nu, threshold)[:, state.rain_fraction < 0.9]
            )
    features = np.hstack(seen)
    low, high = features.min(axis=1), features.max(axis=1)
    low[1], high[1] = _RAIN_MASS_RANGE
    half_width = np.maximum((high - low) / 2, _LEAST_HALF_WIDTHS)
    return ((low + high) / 2).round(_DECIMALS), half_width.round(_DECIMALS)


@final
@attrs.frozen(eq=False)
class Targets:
    """Each cloud's state at the end of each stage, and time steps that end there."""

    start: sbrp.Array
    """[moment, cloud]."""
    nu: sbrp.Array
    steps: sbrp.Array
    """Seconds, [step, cloud]."""
    expected: sbrp.Array
    """The reference's `log_coordinates`, [stage, cloud, coordinate]."""
    weights: sbrp.Array
    """Turn errors in the coordinates into comparable residuals; zero for a stage not reached."""

    @classmethod
    def of(cls, references: Sequence[ReferenceRun], threshold: float) -> "Targets":
        """The targets that these runs set."""
        each = (_targets_of(reference, threshold) for reference in references)
        start, steps, expected, weights = zip(*each, strict=True)
        return cls(
            np.stack(start, axis=1),
            np.array([reference.cloud.nu for reference in references]),
            *(np.stack(part, axis=1) for part in (steps, expected, weights)),
        )


def _targets_of(reference: ReferenceRun, threshold: float) -> tuple[sbrp.Array, ...]:
    trajectory = reference.trajectory(threshold)
    onsets = trajectory.onsets(_FRACTIONS)
    reached = np.isfinite(onsets)
    times = np.where(reached, onsets, reference.time[-1])
    expected = log_coordinates(trajectory.at(times))
    # An error in ln(q_r/q_c), divided by this, is a relative error in time.
    growth = (expected - log_coordinates(trajectory.at(0.999 * times)))[:, 0] / 0.001
    # Water that has left the solver's grid collects nothing, so later stages are left out.
    lost = (
        np.interp(times, reference.time, reference.run.overflow_water)
        / reference.cloud.spectrum.water
    )
    weights = (reached & (lost < _MOST_OVERFLOW))[:, None] / _TOLERANCES
    weights[:, 0] /= np.maximum(growth, 0.01)
    steps = np.repeat(np.diff(times, prepend=0) / _STEPS, _STEPS)
    # The first rain changes the rates quickly. Longer steps there would bias the fit.
    steps[: _STEPS[0]] = times[0] * np.diff(np.linspace(0, 1, _STEPS[0] + 1) ** 1.6)
    return (trajectory.start, steps, expected, weights * _KIND_WEIGHTS[reference.cloud.kind])


def _default_network() -> Network:
    """The paper's own coefficients, apart from autoconversion."""
    weights = np.zeros((OUTPUTS, TERMS))
    weights[0, 3] = 2.0  # autoconversion speeds up as the droplets' tail grows, and rain with it
    weights[-1, 0] = 0.5  # new raindrops are little above the threshold
    return Network(np.zeros((HIDDEN_UNITS, 1 + INPUTS)), weights)


@final
@attrs.frozen(eq=False)
class Penalty:
    """Regularisation, for the states that no training cloud reaches, and weight decay.

    It holds each coefficient near the default network's. Autoconversion has no such value, so it is
    held near that of the same droplets without rain, or of the smallest in the fitted range.
    """

    inputs: sbrp.Array
    rainless_inputs: sbrp.Array

    @classmethod
    def around(cls, formula: Formula) -> "Penalty":
        """At states far to either side of those that the formula is scaled to."""
        droplet, drop, amount, shape = low_discrepancy(_PENALTY_STATES, 4).T
        separation_mass = sbrp.drop_mass(formula.threshold)
        cloud_mass = separation_mass * np.exp(-9 * droplet)
        rain_mass = separation_mass * np.exp(12 * drop**2)
        rain = WATER / (1 + np.exp(12 - 17 * amount))
        cloud, nu = WATER - rain, 0.5 * 40**shape - 1
        smallest = np.exp(formula.middle[0] - formula.half_width[0])
        states = (
            sbrp.BulkState(cloud / cloud_mass, cloud, rain / rain_mass, rain),
            sbrp.BulkState(cloud / np.maximum(cloud_mass, separation_mass * smallest), cloud),
        )
        return cls(
            *(formula.inputs(state, features_of(state, nu, formula.threshold)) for state in states)
        )

    def residuals(self, network: Network) -> sbrp.Array:
        default = _default_network()(self.inputs)
        default[0] = network(self.rainless_inputs)[0]
        departures = _OUTPUT_PENALTIES * (network(self.inputs) - default).T
        return np.append(departures, _WEIGHT_DECAY * (network.vector - _default_network().vector))

    def jacobian(self, network: Network) -> sbrp.Array:
        """[residual, parameter]."""
        by_output = np.tile(np.diag(_OUTPUT_PENALTIES), (_PENALTY_STATES, 1, 1))
        departures = network.parameter_jacobian(self.inputs, by_output)
        departures[:, :1] -= network.parameter_jacobian(self.rainless_inputs, by_output[:, :1])
        return np.vstack([*departures, _WEIGHT_DECAY * np.eye(departures.shape[-1])])


def _integrator(formula: Formula, nu: sbrp.Array) -> Callable[..., sbrp.Array]:
    """``(network, start, steps, shifts)`` to the moments. One trace serves every network."""
    own = Network.from_vector(formula.network.vector)
    traced = attrs.evolve(formula, network=own)
    run = traced_integrator(
        lambda state, nu, *shifts: traced.coefficients(state, nu, np.stack(shifts)).rates(state),
        1 + OUTPUTS,
    )

    def integrate(
        network: Network, start: sbrp.Array, steps: sbrp.Array, shifts: sbrp.Array
    ) -> sbrp.Array:
        own.hidden_weights[...] = network.hidden_weights
        own.output_weights[...] = network.output_weights
        return run(start, steps, nu, *shifts)

    return integrate


def _residuals(
    untrained: Formula,
    integrate: Callable[..., sbrp.Array],
    targets: Targets,
    penalty: Penalty,
    parameters: sbrp.Array,
    substeps: int,
) -> Residuals:
    formula = attrs.evolve(untrained, network=Network.from_vector(parameters))
    with np.errstate(all="ignore"):  # too long a trial step gives NaN, and is rejected
        steps = np.repeat(targets.steps / substeps, substeps, axis=0)
        moments = integrate(formula.network, targets.start, steps, np.zeros(OUTPUTS))
        moments = moments[:, ::substeps]
        errors = log_coordinates(moments[:, _STAGE_ENDS]) - targets.expected
        data = (targets.weights * errors).ravel()

    def jacobian() -> sbrp.Array:
        of_data = _jacobian(formula, integrate, targets, moments)
        return np.vstack([of_data, penalty.jacobian(formula.network)])

    return Residuals(data, penalty.residuals(formula.network), jacobian)


def _jacobian(
    formula: Formula, integrate: Callable[..., sbrp.Array], targets: Targets, moments: sbrp.Array
) -> sbrp.Array:
    """[residual, parameter], by the tangent linear model of each step.

    All steps are perturbed at once, in each coordinate and each of the network's outputs, so the
    cost hardly grows with the number of parameters.
    """
    before = moments[:, :-1]
    rain = before[3] / (before[1] + before[3])
    perturbed = np.repeat(before[:, None], 4 + OUTPUTS, axis=1)
    perturbed[1, 1] *= 1 - _DIFFERENCE_STEP * rain
    perturbed[3, 1] *= 1 + _DIFFERENCE_STEP * (1 - rain)
    perturbed[0, 2] *= 1 + _DIFFERENCE_STEP
    perturbed[2, 3] *= 1 + _DIFFERENCE_STEP
    shifts = _DIFFERENCE_STEP * np.eye(OUTPUTS, 4 + OUTPUTS, 4)[..., None, None]
    after = integrate(formula.network, perturbed, targets.steps[None], shifts)
    coordinates = log_coordinates(after[:, 1])
    tangent = np.moveaxis(coordinates[1:] - coordinates[0], 0, -1) / _DIFFERENCE_STEP
    midway = sbrp.BulkState(*(before + moments[:, 1:]) / 2)
    inputs = formula.inputs(midway, features_of(midway, targets.nu, formula.threshold))
    sensitivity = formula.network.parameter_jacobian(inputs, tangent[..., 3:])
    for step in range(1, len(sensitivity)):
        sensitivity[step] += tangent[step, ..., :3] @ sensitivity[step - 1]
    weighted: sbrp.Array = sensitivity[_STAGE_ENDS - 1] * targets.weights[..., None]
    return weighted.reshape(-1, sensitivity.shape[-1])

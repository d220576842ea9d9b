"""The promises of a spectrum solver."""

import math
from collections.abc import Callable
from typing import Any, final

import attrs
import numpy as np

from sbrp_core._base.options import changed_options, option_fields
from sbrp_core._base.quantities import Array
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._physics.drops import drop_radius
from sbrp_core._runs.result import Result
from sbrp_core._runs.simulate import simulate
from sbrp_core._spectra.binned import Binned
from sbrp_core._spectra.distributions import Gamma
from sbrp_core.numerics import GridSolver
from sbrp_core.testing._shared import (
    CLOUD,
    ROUND_OFF,
    require,
    require_closed_budget,
    require_same_when_resumed,
)

_RADII = np.geomspace(1e-6, 0.3e-3, 600)
_GOLOVIN_B, _GOLOVIN_SECONDS = 1.5, 600.0
_SEEDS = 4


@final
@attrs.frozen
class _Golovin(CollisionKernel):
    name = "additive"
    b: float = _GOLOVIN_B

    def evaluate(self, x: Array, y: Array) -> Array:
        return self.b * (x + y)


@final
@attrs.frozen
class _Sweeping(CollisionKernel):
    """Gravitational in form, so zero for equal drops, with a fall speed of 1 m/s at 0.1 mm."""

    name = "sweeping"

    def evaluate(self, x: Array, y: Array) -> Array:
        first, second = drop_radius(x), drop_radius(y)
        closing: Array = 100 * np.abs(np.sqrt(first) - np.sqrt(second))
        return np.pi * (first + second) ** 2 * closing


def _distance(first: Array, second: Array) -> float:
    """∫ |difference in dm/dln r| dln r, as a share of the cloud's water."""
    return float(np.trapezoid(np.abs(first - second), np.log(_RADII))) / CLOUD.water


def _last_density(run: Result) -> Array:
    density: Array = run.mass_density(_RADII)[-1]
    return density


def _with(solver: SpectrumSolver, **options: Any) -> SpectrumSolver:
    """A copy with other options, whether its class uses attrs or dataclasses."""
    return type(solver)(**changed_options(solver) | options)


def _golovin_runs(solver: SpectrumSolver, duration: float, every: float) -> list[Result]:
    """One run; or several, with different seeds, of a solver that has the option seed."""
    if "seed" not in option_fields(type(solver)):
        return [simulate(CLOUD, _Golovin(), solver, duration, every)]
    seeded = (_with(solver, seed=seed) for seed in range(_SEEDS))
    return [simulate(CLOUD, _Golovin(), variant, duration, every) for variant in seeded]


def _mean_density(runs: list[Result]) -> tuple[Array, float]:
    """The mean of the last spectra, and its standard error as a `_distance`."""
    densities = np.array([_last_density(run) for run in runs])
    error = densities.std(axis=0) / math.sqrt(max(len(runs) - 1, 1))
    return densities.mean(axis=0), _distance(error, 0 * error)


def _golovin_errors(solver: SpectrumSolver) -> tuple[float, float]:
    """The errors in the spectrum and in the number, against Scott (1968), J. Atmos. Sci. 25, 54."""
    from scipy.special import ive

    runs = _golovin_runs(solver, _GOLOVIN_SECONDS, _GOLOVIN_SECONDS)
    left = math.exp(-_GOLOVIN_B * CLOUD.water * _GOLOVIN_SECONDS)
    root, xi = math.sqrt(1 - left), (_RADII / CLOUD.radius) ** 3
    shape = np.exp(-((1 - root) ** 2) * xi) * ive(1, 2 * root * xi)
    exact = 3 * CLOUD.water * left / root * xi * shape
    number = float(np.mean([run.moment(0)[-1] for run in runs]))
    return _distance(_mean_density(runs)[0], exact), number / (CLOUD.number * left) - 1


def water_budget(solver: SpectrumSolver) -> None:
    """The water on the grid and the overflow add up to the cloud's, to 1e-9."""
    cloud = CLOUD + Gamma(water=1e-3, radius=3e-3)  # rain that soon outgrows a 10 mm grid
    require_closed_budget(simulate(cloud, _Golovin(b=6), solver, 120, 30), cloud.water)


def positivity(solver: SpectrumSolver) -> None:
    """No amount is negative or NaN, even beside the empty bins of a measured spectrum."""
    edges = np.array([8, 9, 20, 21, 200, 220]) * 1e-6
    # The driver refuses such amounts, and says so.
    simulate(Binned(edges, [4e8, 0, 3e7, 0, 3e4]), _Sweeping(), solver, 120, 10)


def exact_solution(solver: SpectrumSolver) -> None:
    """After ten minutes of Golovin's kernel, the spectrum and the number are within 5 %."""
    spectrum, number = _golovin_errors(solver)
    require(
        spectrum <= 0.05 and abs(number) <= 0.05,
        f"with Golovin's kernel it misplaces {spectrum:.1%} of the water, and the number is off "
        f"by {number:+.1%}. If the grid is fine enough, look for a bin's pairs with itself "
        "counted twice.",
    )


def _coarse_and_fine(solver: Any) -> tuple[SpectrumSolver, SpectrumSolver]:
    refinement = {"dt": 1 / 2, "tolerance": 1 / 10}
    finer = {
        name: factor * getattr(solver, name)
        for name, factor in refinement.items()
        if name in option_fields(type(solver)) and getattr(solver, name)
    }
    if "particles" in option_fields(type(solver)):
        return _with(solver, particles=128), _with(solver, particles=8192, **finer)
    if not isinstance(solver, GridSolver):
        return solver, _with(solver, **finer)
    coarse = attrs.evolve(solver, bins_per_doubling=2, smallest=0.6e-6, largest=0.2e-3, bins=None)
    return coarse, attrs.evolve(coarse, bins_per_doubling=8, **finer)


def convergence(solver: SpectrumSolver) -> None:
    """Refining it halves that error in the spectrum, or brings it below 0.1 %."""
    coarse, fine = _coarse_and_fine(solver)
    before, after = _golovin_errors(coarse)[0], _golovin_errors(fine)[0]
    require(
        after <= max(before / 2, 1e-3),
        f"with Golovin's kernel it misplaces {before:.2%} of the water as {coarse}, and still "
        f"{after:.2%} as {fine}. Some error in it does not shrink.",
    )


def zero_kernel(solver: SpectrumSolver) -> None:
    """A kernel of zero freezes the spectrum."""
    run = simulate(CLOUD, _Golovin(b=0), solver, 120, 60)
    moved = _distance(_last_density(run), run.mass_density(_RADII)[0])
    require(moved <= ROUND_OFF, f"{moved:.3g} of the water moves although no drops collide.")


def empty_cloud(solver: SpectrumSolver) -> None:
    """Air without drops stays so."""
    run = simulate(Gamma(water=0, radius=10e-6), _Golovin(), solver, 60, 60)
    require(not (run.moment(0).any() or run.rain_water.any()), "drops appear in empty air.")


def output_interval(solver: SpectrumSolver) -> None:
    """The interval between outputs moves less than 1 % of the water, beyond any sampling error."""
    once, once_error = _mean_density(_golovin_runs(solver, 300, 300))
    often, often_error = _mean_density(_golovin_runs(solver, 300, 7.5))
    moved = _distance(once, often)
    require(
        moved <= 0.01 + 2 * math.hypot(once_error, often_error),
        f"{moved:.1%} of the water moves when outputs come every 7.5 s, not every 300 s. Its "
        "advance must cover exactly the seconds asked for; numerics.equal_steps does that.",
    )


def resuming(solver: SpectrumSolver) -> None:
    """A run that is resumed halfway repeats the unbroken run."""
    require_same_when_resumed(solver, _Golovin())


def checks(solver: SpectrumSolver) -> list[Callable[..., None]]:
    """Convergence needs a way to refine the solver: its grid, its tolerance or its particles."""
    options = option_fields(type(solver))
    refinable = isinstance(solver, GridSolver) or "tolerance" in options or "particles" in options
    accuracy = [exact_solution, convergence] if refinable else [exact_solution]
    return [
        water_budget,
        positivity,
        *accuracy,
        zero_kernel,
        empty_cloud,
        output_interval,
        resuming,
    ]

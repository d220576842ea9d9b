"""Options of the kernel that a closure takes as arguments, so that they can differ by cell."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import collected_warnings, options_of
from sbrp_solvers.fitting._kernel_table import KernelTable, kernel_table

KNOTS = 9
MOST_OPTIONS = 3

# Shares of a range at which the kernel is compared; it may change as a root of the option.
_SHARES = np.concatenate([[0], np.geomspace(1e-3, 0.1, 7), np.linspace(0.2, 1, 9)])
_EVEN_PART = 0.25  # of the knots' spacing, which follows the option and not the kernel
_UNSET_TOLERANCE = 0.05  # in ln K, between a kernel with an unset option and one with a value


@final
@attrs.frozen(eq=False)
class VariedOption:
    """An option of the kernel, and its fitted range."""

    name: str
    unit: str
    knots: Array
    """Rising values in SI, between which the kernel changes by about equal amounts."""

    @property
    def low(self) -> float:
        return float(self.knots[0])

    @property
    def high(self) -> float:
        return float(self.knots[-1])

    def position(self, value: Any) -> Any:
        """What the networks see: −1 to 1 over the range, linear between knots, constant beyond."""
        segments = itertools.pairwise(self.knots.tolist())
        passed = sum(np.clip((value - a) * (1 / (b - a)), 0, 1) for a, b in segments)
        return passed * (2 / (KNOTS - 1)) - 1

    def __str__(self) -> str:
        return f"{self.name} from {self.low:.6g} to {self.high:.6g} {self.unit}".rstrip()


class Setting(NamedTuple):
    """Values of the varied options, and the kernel that has them."""

    values: dict[str, float]
    kernel: sbrp.CollisionKernel


def with_values(kernel: sbrp.CollisionKernel, values: Mapping[str, float]) -> Setting:
    with collected_warnings():  # the ends of each range have given theirs
        return Setting(dict(values), sbrp.make_kernel(kernel, **values))


def in_the_middle(kernel: sbrp.CollisionKernel, varied: Sequence[VariedOption]) -> Setting:
    """The kernel by which a closure records all of its kernels."""
    return with_values(kernel, {option.name: float(option.knots[KNOTS // 2]) for option in varied})


def settings_at(
    kernel: sbrp.CollisionKernel, varied: Sequence[VariedOption], points: Array
) -> list[Setting]:
    """One for each point of the unit cube, spread as the knots are."""
    shares = np.linspace(0, 1, KNOTS)
    values = (
        {
            option.name: float(np.interp(x, shares, option.knots))
            for option, x in zip(varied, point, strict=False)
        }
        for point in points
    )
    return [with_values(kernel, chosen) for chosen in values] if varied else [Setting({}, kernel)]


def _differences(first: KernelTable, second: KernelTable) -> Array:
    pairs = zip(attrs.astuple(first), attrs.astuple(second), strict=True)
    return np.array([np.sqrt(np.mean((a - b) ** 2)) for a, b in pairs])


def varied_options(
    kernel: sbrp.CollisionKernel, ranges: Mapping[str, Any], threshold: float
) -> tuple[VariedOption, ...]:
    """From each option's lowest and highest value, checked."""
    if not isinstance(ranges, Mapping) or len(ranges) > MOST_OPTIONS:
        raise sbrp.InputError(
            f"Vary up to {MOST_OPTIONS} options, as in vary={{'dissipation': (0, 0.1)}}."
        )
    even = [_evenly_spaced(kernel, name, ends) for name, ends in ranges.items()]
    middle, varied = in_the_middle(kernel, even).kernel, []
    for option in even:
        values = option.low + _SHARES * (option.high - option.low)
        kernels = (with_values(middle, {option.name: value}).kernel for value in values.tolist())
        tables = [kernel_table(each, threshold) for each in kernels]
        steps = [_differences(*pair).sum() for pair in itertools.pairwise(tables)]
        if sum(steps) < 1e-3:
            raise sbrp.InputError(
                f"Kernel {kernel} is the same with {option}. Vary another option, or none."
            )
        along = (1 - _EVEN_PART) * np.cumsum([0, *steps]) / sum(steps) + _EVEN_PART * _SHARES
        knots = np.interp(np.linspace(0, 1, KNOTS), along, values)
        varied.append(
            attrs.evolve(option, knots=np.array([float(f"{knot:.9g}") for knot in knots]))
        )
    return tuple(varied)


def _evenly_spaced(kernel: sbrp.CollisionKernel, name: str, ends: Any) -> VariedOption:
    if not (isinstance(ends, list | tuple) or np.ndim(ends)) or len(ends) != 2:
        raise sbrp.InputError(f"Give the lowest and the highest {name}, as in {name}=0:0.1.")
    made = [options_of(sbrp.make_kernel(kernel, **{name: end})) for end in ends]
    name = next(
        spelling
        for spelling in (name.replace("-", "_"), name.replace("-", "_").lower())
        if spelling in made[0]
    )
    (low, unit), (high, _) = (options[name] for options in made)
    if not all(isinstance(end, float) and math.isfinite(end) for end in (low, high)):
        raise sbrp.InputError(f"Only an option that takes any real number can vary, unlike {name}.")
    if not high - low > 1e-4 * abs(high):
        raise sbrp.InputError(f"{name} runs from {low:g} to {high:g}. Give a range, lowest first.")
    return VariedOption(name, unit, np.linspace(low, high, KNOTS))


def values_in(
    kernel: sbrp.CollisionKernel, varied: Sequence[VariedOption], threshold: float
) -> dict[str, float]:
    """A kernel's own values. An option that it leaves unset takes the knot that is most like it."""
    options, values = options_of(kernel), {}
    for option in varied:
        value = options[option.name][0]
        if value is None:
            table = kernel_table(kernel, threshold)
            kernels = (
                with_values(kernel, {option.name: knot}).kernel for knot in option.knots.tolist()
            )
            gaps = [_differences(table, kernel_table(each, threshold)).max() for each in kernels]
            if min(gaps) > _UNSET_TOLERANCE:
                raise sbrp.InputError(f"This closure needs the kernel's {option}. Set that option.")
            value = option.knots[np.argmin(gaps)]
        values[option.name] = float(value)
    return values

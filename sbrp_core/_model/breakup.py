"""Breakup: which collisions fail to merge two drops, and the fragments that they leave."""

import abc
from collections.abc import Callable
from typing import Any, final

import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import PluginError, SbrpError, array_hint
from sbrp_core._base.plugin import Plugin
from sbrp_core._base.quantities import Array
from sbrp_core._model.probing import spread_points
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core._physics.fall_speed import fall_speed_of

ANY_MASS = 1e3  # kg, more than any fragment has; an infinity would give NaN in a law's formulas
_ROUND_OFF = 1e-6

_PROBE = drop_mass(spread_points(48, (2e-4, 4e-3), (2e-5, 2e-3)))
_PROBE_FRAGMENTS = np.append(drop_mass([1e-4, 3e-4, 1e-3]), ANY_MASS)


class Breakup(Plugin):
    """A law of breakup, for a kernel to carry. Subclasses supply its two abstract methods.

    Their arguments are arrays that broadcast: the masses `x` ≥ `y` of two drops in kg, and the
    difference `speed` between their fall speeds in m/s.
    """

    @abc.abstractmethod
    def coalescence_efficiency(self, x: Array, y: Array, speed: Array) -> ArrayLike:
        """The share of collisions that merge the drops. All others break them up."""

    @abc.abstractmethod
    def fragments(self, x: Array, y: Array, speed: Array, mass: Array) -> tuple[Array, Array]:
        """The mean number, and water in kg, of the drops up to `mass` that one breakup leaves.

        What is left of the two drops counts too, so at a large `mass` the water is x + y.
        """

    def spontaneous_fragments(self, x: Array, mass: Array) -> tuple[Array, Array]:
        """The same in a second, for a drop that bursts on its own. By default none does.

        At a large `mass` the water is x times the frequency of bursting.
        """
        return 0 * x * mass, 0 * x * mass

    def probe_values(self, kernel: Any) -> ArrayLike:
        """The efficiency and fragments of 48 pairs, for the `Fingerprint` of its kernel."""
        pairs = Collisions(self, kernel, *_PROBE)
        cumulative = *pairs.fragments(_PROBE_FRAGMENTS), *pairs.bursts(_PROBE_FRAGMENTS)
        # Far out in a tail, a sum that cancels digits is only round-off.
        floored = (values + 1e-3 * values[:, -1:] for values in cumulative)
        return np.concatenate([pairs.efficiency(), *floored], axis=None)


@final
class Collisions:
    """What a law does to pairs of masses `x` and `y`, [pair], at a kernel's fall speeds, checked.

    Each `mass` is [size] or [pair, size], and rises along its last axis.
    """

    def __init__(self, law: Breakup, kernel: object, x: Array, y: Array) -> None:
        speeds = np.reshape(fall_speed_of(kernel)(drop_radius(np.append(x, y))), (2, -1))
        columns = np.maximum(x, y), np.minimum(x, y), np.abs(speeds[0] - speeds[1])
        self._law, self._pairs = law, [column[:, None] for column in columns]

    def efficiency(self) -> Array:
        """The coalescence efficiency, [pair]."""
        (values,) = self._call("coalescence_efficiency", self._pairs, 1)
        self._require((values >= 0) & (values <= 1), "a coalescence efficiency outside 0 to 1")
        return np.ravel(values)

    def fragments(self, mass: Array) -> Array:
        """The number and the water of the fragments up to each mass, [2, pair, size]."""
        found = self._cumulative("fragments", self._pairs, mass)
        total = self._pairs[0] + self._pairs[1]
        kept = np.abs(found[1, :, -1:] - total) <= _ROUND_OFF * total
        self._require(kept, "fragments that do not hold the water of the two drops")
        return found[..., :-1]

    def bursts(self, mass: Array) -> Array:
        """The same in a second, for the larger drop alone."""
        return self._cumulative("spontaneous_fragments", self._pairs[:1], mass)[..., :-1]

    def _cumulative(self, method: str, pairs: list[Array], mass: Array) -> Array:
        mass = np.pad(np.atleast_2d(mass), ((0, 0), (0, 1)), constant_values=ANY_MASS)
        found = self._call(method, [*pairs, mass], 2)
        rising = np.diff(found, prepend=0) >= -_ROUND_OFF * found[..., -1:]
        sound = rising.all(axis=0) & np.isfinite(found[..., -1:]).all(axis=0)
        self._require(sound, f"{method} that are not finite or that fall as the mass rises")
        return found

    def _call(self, name: str, arguments: list[Array], count: int) -> Array:
        method: Callable[..., Any] = getattr(self._law, name)
        found = np.empty((count, len(arguments[0]), arguments[-1].shape[1]))
        try:
            with np.errstate(all="ignore"):
                given = method(*arguments)
            for row, values in zip(found, given if count > 1 else [given], strict=True):
                row[...] = values
        except SbrpError:
            raise
        except Exception as error:
            remedy = array_hint(error) or " It must return (number, water)." * (count > 1)
            raise PluginError(
                f"Breakup law {self._law.name!r} failed in its {name} ({type(error).__name__}: "
                f"{error}).{remedy}"
            ) from error
        return found

    def _require(self, sound: Any, fault: str) -> None:
        if not sound.all():
            at = np.argmin(sound.all(axis=-1))
            large, small = (drop_radius(masses[at, 0]) * 1e6 for masses in self._pairs[:2])
            raise PluginError(
                f"Breakup law {self._law.name!r} gives {fault}, for radii {large:.4g} and "
                f"{small:.4g} µm. Mend it; `sbrp check {self._law.name}` tests all sizes."
            )

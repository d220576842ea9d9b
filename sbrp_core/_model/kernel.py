"""The collision kernel: how fast two drops merge."""

import abc
import json
from typing import TYPE_CHECKING, Any, ClassVar, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import InputError, PluginError, SbrpError, array_hint
from sbrp_core._base.options import option
from sbrp_core._base.plugin import Plugin, is_frozen
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_array, as_number, finite_and_not_negative
from sbrp_core._model.breakup import Breakup
from sbrp_core._model.probing import spread_points, where_defined
from sbrp_core._physics.drops import drop_mass, drop_radius
from sbrp_core._tracing.traced import Traced

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ASYMMETRY = 1e-6  # relative; round-off in a kernel that cancels digits stays below this
_TABLE_BLOCK = 8192  # values at a time, so that a kernel's temporaries stay in the cache

# Pairs of masses, closest together among the sizes that decide when rain starts.
_PROBE = drop_mass(
    np.hstack([spread_points(256, radii, radii) for radii in ((3e-6, 1e-4), (2e-7, 1e-2))])
)


def _as_law(value: object) -> Breakup | None:
    if value is None:
        return None
    from sbrp_core._plugins.factories import make_breakup

    return make_breakup(value)


# Not frozen itself, so that a subclass may be a plain class or a dataclass as well as frozen attrs.
@attrs.define(kw_only=True, slots=False, eq=False, repr=False, on_setattr=attrs.setters.NO_OP)
class CollisionKernel(Plugin):
    """The volume K(x, y) in which drops of masses x and y collide each second.

    Subclasses supply `evaluate`. Kernels can be added and scaled: ``2 * hall + brownian``.
    """

    breakup: Breakup | None = attrs.field(
        default=None,
        converter=_as_law,
        metadata={"doc": "true, or a law of breakup by name", "only_if_set": True},
    )
    """The law by which some collisions break the drops up. Without one, all merge them."""

    @abc.abstractmethod
    def evaluate(self, x: Array, y: Array) -> Array:
        """K in m³/s for masses in kg, given as arrays of one shape: symmetric, never negative."""

    @property
    def jumps(self) -> tuple[float, ...]:
        """Radii in m at which the kernel is discontinuous, so that a solver can put edges there."""
        return ()

    def probe_values(self, kernel: Any) -> ArrayLike:  # noqa: ARG002
        """K for 512 pairs of radii from 0.2 µm to 10 mm, for its `Fingerprint`."""
        return where_defined(self, _PROBE)

    @final
    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """K in m³/s for masses in kg, broadcast against each other, with both ends checked."""
        if isinstance(x, Traced) or isinstance(y, Traced):
            if not is_frozen(self):
                raise TypeError("A kernel that can change cannot be traced.")
            zero = np.zeros_like(np.add(x, y))
            return zero + self.evaluate(np.add(zero, x), np.add(zero, y))
        first, second = np.broadcast_arrays(
            as_array(x, "a drop's mass", "kg").astype(float, copy=False),
            as_array(y, "a drop's mass", "kg").astype(float, copy=False),
        )
        shape = first.shape
        first, second = np.atleast_1d(first, second)
        try:
            # A bad value is reported below, with the sizes at which it arose.
            with np.errstate(all="ignore"):
                values = np.asarray(self.evaluate(first, second), dtype=float)
            if values.shape != first.shape:
                values = np.broadcast_to(values, first.shape).copy()
        except SbrpError:
            raise
        except Exception as error:
            remedy = array_hint(error) or " Its evaluate(x, y) must return one value for each pair."
            raise PluginError(
                f"Kernel {self.name!r} failed on arrays of sizes ({type(error).__name__}: "
                f"{error}).{remedy}"
            ) from error
        if values.size and not finite_and_not_negative(values):
            bad = np.argmax(~np.isfinite(values) | (values < 0))
            value = values.flat[bad]
            fault = "NaN" if np.isnan(value) else "infinity" if value > 0 else "a negative value"
            raise PluginError(
                f"Kernel {self.name!r} gives {fault} for {_pair(first.flat[bad], second.flat[bad])}"
                ". Mend its evaluate(x, y): every value must be finite and zero or more."
            )
        return values.reshape(shape)[()]

    @final
    def table(self, masses: ArrayLike) -> Array:
        """K for every pair of these masses, as a matrix that is checked to be symmetric."""
        nodes = as_array(masses, "a drop's mass", "kg").astype(float, copy=False)
        rows = max(_TABLE_BLOCK // nodes.size, 1)
        table = np.empty((nodes.size, nodes.size))
        for start in range(0, nodes.size, rows):
            table[start : start + rows] = self(nodes[start : start + rows, None], nodes)
        asymmetric = np.abs(table - table.T) > ASYMMETRY * table
        if asymmetric.any():
            row, column = np.argwhere(asymmetric)[0]
            raise PluginError(
                f"Kernel {self.name!r} is not symmetric: for {_pair(nodes[row], nodes[column])} "
                f"it gives {table[row, column]:.6g} m3/s one way and {table[column, row]:.6g} the "
                "other. Sort each pair with np.maximum and np.minimum in its evaluate(x, y)."
            )
        return table

    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """Draw K over the radii of both drops, in a new figure or in `ax`."""
        from sbrp_core.plots._sizes import draw_kernel

        return draw_kernel(self.table, str(self), ax)

    def __str__(self) -> str:
        return self._with_law(super().__str__())

    def _with_law(self, label: str) -> str:
        if self.breakup is None:
            return label
        law = json.dumps(text) if "," in (text := str(self.breakup)) else text
        return f"{label}{',' if label.startswith(f'{self.name}:') else ':'}breakup={law}"

    def __add__(self, other: "CollisionKernel") -> "CollisionKernel":
        if not isinstance(other, CollisionKernel):
            return NotImplemented
        if self.breakup and other.breakup and self.breakup != other.breakup:
            raise InputError(f"A sum has one law of breakup, but {self} and {other} have two.")
        return KernelSum(self, other, breakup=self.breakup or other.breakup)

    def __mul__(self, factor: float) -> "CollisionKernel":
        return ScaledKernel(self, factor, breakup=self.breakup)

    def __truediv__(self, divisor: float) -> "CollisionKernel":
        return self * (1 / as_number(divisor, "a kernel's divisor", above=0))

    __rmul__ = __mul__
    __array_ufunc__: ClassVar[Any] = None  # so that a NumPy scalar times a kernel comes here too


CollisionKernel.breakup = None  # for subclasses with a constructor of their own


def _pair(x: float, y: float) -> str:
    return f"radii {drop_radius(x) * 1e6:.4g} and {drop_radius(y) * 1e6:.4g} µm"


@final
@attrs.frozen
class ScaledKernel(CollisionKernel):
    """A kernel times a factor."""

    name = "scaled"
    kernel: CollisionKernel
    factor: float = option(at_least=0)

    def evaluate(self, x: Array, y: Array) -> Array:
        return self.factor * self.kernel(x, y)

    @property
    def jumps(self) -> tuple[float, ...]:
        return self.kernel.jumps

    def __str__(self) -> str:
        label = f"{self.factor:g} * ({self.kernel})"
        return label if self.breakup == self.kernel.breakup else self._with_law(label)


@final
@attrs.frozen
class KernelSum(CollisionKernel):
    """Two mechanisms that act side by side."""

    name = "sum"
    first: CollisionKernel
    second: CollisionKernel

    def evaluate(self, x: Array, y: Array) -> Array:
        return self.first(x, y) + self.second(x, y)

    @property
    def jumps(self) -> tuple[float, ...]:
        return tuple(sorted({*self.first.jumps, *self.second.jumps}))

    def __str__(self) -> str:
        label, inherited = (
            f"{self.first} + {self.second}",
            self.first.breakup or self.second.breakup,
        )
        return label if self.breakup == inherited else self._with_law(f"({label})")

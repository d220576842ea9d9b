"""What a solver that follows single drops hands to a parcel."""

from collections.abc import Callable
from typing import final

import attrs

from sbrp_core._base.quantities import Array


@final
@attrs.frozen(eq=False, kw_only=True)
class Particles:
    """A solver's collisions between the parcel's own moving sizes, which so keep their solute."""

    count: int
    """How many sizes the parcel is to have."""
    edges: Array
    """The radii in m that bound the bins of the output. Lighter drops than those do not collide."""
    collide: Callable[[Array, float, int], float]
    """``collide(drops, seconds, step)`` changes `drops` in place, and gives the water in kg/m³
    that overflowed. Their rows are the number per m³, each drop's water in kg, its dry volume, and
    that times κ. Columns with no number are free. `step` counts the calls, for random numbers."""

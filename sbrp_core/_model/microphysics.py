"""What a solver or scheme hands to a column."""

from collections.abc import Callable
from typing import final

import attrs

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import BulkState
from sbrp_core._physics.drops import drop_mass
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.spectrum import Spectrum

ACTIVATION_RADIUS = 3e-6  # m, of the mean mass of new droplets
ACTIVATION_MASS = float(drop_mass(ACTIVATION_RADIUS))


@final
@attrs.frozen(eq=False, kw_only=True)
class Microphysics:
    """A method made ready for a column. The column does the rest.

    Each element of its state is a weighted sum of the spectrum, such as a bin's water or a moment,
    so the column can move, mix and add states. `states` are [element, layer], per m³, and a
    function may overwrite them. Other arguments have one value for each layer.
    """

    state_of: Callable[[Spectrum], Array]
    """The state for a spectrum, [element]."""
    describe: Callable[[Array, Array], Spectra | BulkState]
    """``describe(states, air_density)`` for states [element, ...]."""
    water: Array
    """The water in kg in a unit of each element."""
    number: Array
    """The drops in a unit of each element."""
    in_cloud: Array
    """The share of each element that lies below the threshold."""
    collide: Callable[[Array, Array, Array], Array]
    """``collide(states, seconds, air_density)`` returns the later states."""
    fall_speeds: Array | Callable[[Array], Array]
    """The speed in m/s at which each element falls, or a function of `states` that gives it."""
    uptake: Callable[[Array], Array]
    """The water that the drops take up as r² grows, ∫ f (dx/dr²) n dx, with the ventilation f."""
    grow: Callable[[Array, Array, Array], Array]
    """``grow(states, growth, broadening)`` returns the states after each drop's r² has gained
    f × `growth`. Where that is positive, the variance of r² also gains `broadening` × `growth` ×
    the droplets' mean r². Drops that evaporate entirely are gone."""
    repair: Callable[[Array], Array] | None = None
    """Restores, after falling at speeds that depend on the state, what must hold between
    elements. It keeps the water."""
    dt: float | None = None
    """The longest step in s that `collide` takes, if it does not subdivide on its own."""
    substep: float | None = None
    """The step in s into which it does subdivide, so that an endless run can be refused."""
    traceable: bool = False
    """Whether `collide`, `fall_speeds`, `uptake`, `grow` and `repair` may be tried with `trace`."""

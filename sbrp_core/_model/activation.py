"""Activation: how many droplets form in air that saturates as it rises."""

import abc
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbrp_core._base.errors import PluginError, SbrpError, array_hint
from sbrp_core._base.plugin import Plugin
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import finite_and_not_negative
from sbrp_core._spectra.aerosol import Aerosol


class Activation(Plugin):
    """A law of activation, for a column or a flow. Subclasses supply `droplets`."""

    @abc.abstractmethod
    def droplets(
        self, aerosol: Aerosol | None, updraught: Any, temperature: Any, pressure: Any
    ) -> ArrayLike:
        """The droplets per m³ that form at a cloud's base, from the environment's `aerosol`.

        The other arguments are in SI, and are arrays that broadcast. Sinking air counts as still.
        """


def checked_droplets(
    law: Activation, aerosol: Aerosol | None, updraught: Any, temperature: Any, pressure: Any
) -> Array:
    """What a law gives at any updraught, in the shape of the arguments."""
    air = np.maximum(updraught, 0), temperature, pressure
    found = np.empty(np.broadcast(*air).shape)
    try:
        found[...] = law.droplets(aerosol, *air)
    except SbrpError:
        raise
    except Exception as error:
        raise PluginError(
            f"Activation law {law.name!r} failed in its droplets ({type(error).__name__}: "
            f"{error}).{array_hint(error)}"
        ) from error
    if not finite_and_not_negative(found):
        raise PluginError(
            f"Activation law {law.name!r} gives a negative, NaN or infinite number of droplets. "
            f"Mend it; `sbrp check {law.name}` tests it."
        )
    return found

"""What a run in a two-dimensional flow recorded."""

from typing import Any

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array
from sbrp_core._base.units import as_number
from sbrp_core._physics import moist_air
from sbrp_core._records.column_history import ColumnHistory, path
from sbrp_core._spectra.binned import Spectra

_CORNERS = "time", "height_corner", "x_corner"
_BINS = "time", "probe", "radius"
_OF_PROBES = {"number": _BINS, "water": _BINS, "overflow": _BINS[:2]}


@attrs.frozen(eq=False, kw_only=True, repr=False)
class FlowHistory(ColumnHistory):
    """The data of a `FlowResult`. Fields are [time, level, x], and series are means over x.

    A solver's `spectra` are the mean over the domain, [time, bin].
    """

    _title = "Flow"
    _AXES = ("time", "height", "x")

    x_bounds: Array
    """The positions in m that bound the cells, [x + 1]."""
    stream_function: Array
    """In kg m⁻¹ s⁻¹ at the cells' corners, [time, level + 1, x + 1]."""
    supplied_energy: Array
    """The `energy` that relaxation, inflow and the work of moving the air have added, [time]."""
    probe_spectra: Spectra | None = None
    """A solver's spectra at the flow's `probes`, [time, probe, bin]."""

    def _variables(self) -> dict[str, tuple[tuple[str, ...], Array]]:
        found = super()._variables() | {
            "x": (("x",), self.x),
            "x_bounds": (("x", "edge"), np.column_stack([self.x_bounds[:-1], self.x_bounds[1:]])),
            "stream_function": (_CORNERS, self.stream_function),
            "supplied_energy": (("time",), self.supplied_energy),
        }
        for name, axes in _OF_PROBES.items() if self.probe_spectra is not None else ():
            found[f"probe_{name}"] = axes, getattr(self.probe_spectra, name)
        return found

    @classmethod
    def _stored_fields(cls, stored: Any) -> dict[str, Any]:
        fields = super()._stored_fields(stored) | {
            "x_bounds": stored.edges("x"),
            "stream_function": stored.read("stream_function", *_CORNERS),
            "supplied_energy": stored.read("supplied_energy", "time"),
        }
        if "probe" in stored:
            parts = (stored.read(f"probe_{name}", *axes) for name, axes in _OF_PROBES.items())
            fields["probe_spectra"] = Spectra(stored.edges("radius"), *parts)
        return fields

    @property
    def x(self) -> Array:
        """The middle of each column of cells in m."""
        return (self.x_bounds[1:] + self.x_bounds[:-1]) / 2

    @property
    def energy(self) -> Array:
        """The air's enthalpy cₚT and its vapour's latent heat, in J/m², [time]."""
        heat = path(self.moments.air_density * np.asarray(self.temperature), self.height_bounds)
        return moist_air.HEAT_CAPACITY * heat + moist_air.LATENT_HEAT * self.vapour_path

    def spectra_at(self, height: float, x: float | None = None) -> Spectra:
        """A solver's spectra, [time, bin], in the cell that holds this place and a probe."""
        if self.spectra is None:
            return super().spectra_at(height)

        def cell(*place: float) -> tuple[int, ...]:
            pairs = zip((self.x_bounds, self.height_bounds), place, strict=True)
            return tuple(int(np.searchsorted(ends[1:-1], at, side="right")) for ends, at in pairs)

        if x is None:
            raise InputError("In a flow, give x as well as the height.")
        x = as_number(x, "x", "m", at_least=0, at_most=self.x_bounds[-1])
        height = as_number(height, "height", "m", at_least=0, at_most=self.height_bounds[-1])
        cells = [cell(*place) for place in self.case.cloud.options.get("probes", ())]
        if self.probe_spectra is None or cell(x, height) not in cells:
            raise InputError(
                "A flow keeps spectra only where it was asked to. Run it with the option "
                f"probes=[({x:g}, {height:g})]."
            )
        kept, index = self.probe_spectra, cells.index(cell(x, height))
        parts = kept.number, kept.water, kept.overflow
        return Spectra(kept.edges, *(part[:, index] for part in parts))

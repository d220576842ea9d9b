"""The result of a run, with the ways to continue, keep and draw it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, final

import attrs
import numpy as np

from sbrp_core._base.tables import Tabular
from sbrp_core._base.units import as_number
from sbrp_core._environments.box import environment_of
from sbrp_core._environments.environment import Environment
from sbrp_core._model.bulk import state_from_rows
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._plugins.descriptions import rebuild_spectrum
from sbrp_core._plugins.factories import make
from sbrp_core._plugins.registry import ENVIRONMENTS
from sbrp_core._records.assumed import AssumedSpectra
from sbrp_core._records.column_history import COLUMN_SERIES, OF_THE_AIR, ColumnHistory
from sbrp_core._records.flow_history import FlowHistory
from sbrp_core._records.history import History, Record
from sbrp_core._records.parcel_history import AIR_SERIES, ParcelHistory
from sbrp_core._runs import summaries
from sbrp_core._runs.driver import Progress, prepare_run
from sbrp_core._runs.guards import warn_of_missing_breakup
from sbrp_core._runs.recorded import (
    as_stored,
    check_same_options,
    check_unchanged,
    remake,
    with_fingerprints,
    with_stored_data,
)
from sbrp_core._spectra.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class _Run(Tabular, Record):
    """What can be done with any run."""

    __slots__ = ()
    _table: ClassVar[summaries.ComparisonTable]
    _drawn: ClassVar[tuple[str, ...]]  # beside moments and observables; the first is the default
    _kernel: CollisionKernel | None
    _method: SpectrumSolver | BulkScheme | None

    @property
    def kernel(self) -> CollisionKernel:
        """The kernel. A loaded result makes it anew, which needs its plugin."""
        return self._kernel or self._as_recorded("kernel", None, None)

    @property
    def method(self) -> SpectrumSolver | BulkScheme:
        """The solver or scheme. A loaded result makes it anew, which needs its plugin."""
        return self._method or remake(self.case, "method", self._kinds["method"])

    @property
    def _kinds(self) -> dict[str, str]:
        method = "scheme" if self.spectra is None else "solver"
        return {"kernel": "kernel", "method": method, "cloud": "column"}

    def _as_recorded(self, role: str, given: object, kernel: CollisionKernel | None) -> Any:
        """The plugin that was given, or else the run's own, if it computes what it did then."""
        own = getattr(self, f"_{role}")
        if given:
            kinds = {"kernel": ("kernel",), "method": ("solver", "scheme"), "cloud": ENVIRONMENTS}
            plugin = make(kinds[role], given, {})
            check_same_options(self.case, role, plugin)
            plugin = as_stored(self.case, role, plugin) if isinstance(given, str) else plugin
        else:
            plugin = own or remake(self.case, role, self._kinds[role])
        check_unchanged(self.case, role, plugin, kernel or plugin, same_object=plugin is own)
        return plugin

    def _continued(
        self,
        cloud: Spectrum | Environment,
        duration: float | None,
        every: float | None,
        kernel: object,
        method: object,
        until: float | None,
        progress: Progress | None,
    ) -> dict[str, Any]:
        made_kernel = self._as_recorded("kernel", kernel, None)
        made_method = self._as_recorded("method", method, made_kernel)
        every = self.case.every if every is None else as_number(every, "every", "s", above=0)
        case = attrs.evolve(self.case, every=every)
        if not case.fingerprints:
            case = with_fingerprints(case, made_kernel, method=made_method)
        run = prepare_run(
            case,
            environment_of(cloud, case.air_density),
            made_kernel,
            made_method,
            duration=as_duration(duration, until),
            until=as_until(until),
            progress=progress,
            earlier=self,
        )
        fields: dict[str, Any] = run.finish(None, 0.0)
        plugins = {"kernel": made_kernel, "method": made_method, "cloud": cloud}
        return fields | plugins | {"case": with_stored_data(fields["case"], plugins)}

    def to_xarray(self) -> "xarray.Dataset":
        """The whole result as a dataset with units."""
        from sbrp_core.files._results import to_dataset

        return to_dataset(self)

    def to_pandas(self) -> "pandas.DataFrame":
        """The series as a table with a row for each output time. ``attrs["units"]`` has the units.

        A column's profiles are in `to_xarray`.
        """
        from sbrp_core.files._results import to_frame

        return to_frame(self)

    def plot(
        self,
        quantities: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        time: float | str | None = None,
        animation: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """Draw the run. By default a box shows its four moments beside the spectrum's evolution,
        and a column its cloud and rain against time and height beside the surface rain. A flow has
        x in place of time, and streamlines.

        :param quantities: attributes to draw instead, such as "reflectivity_dbz", or "observables".
        :param ax: Matplotlib axes to draw in, one for each quantity. Given alone, they get the rain
            water of a box, or the surface rain of a column.
        :param time: that of a flow's fields; by default when it holds the most rain.
        :param animation: a ``.gif`` file, to which a flow's figure is written at each output.
        """
        from sbrp_core.plots._quantities import draw

        return draw([self], quantities, ax, (), time, animation)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as netCDF (``.nc``), or its main series as CSV (``.csv``)."""
        from sbrp_core.files._results import write_result

        write_result(self, Path(path).expanduser())


@final
@attrs.frozen(eq=False, kw_only=True, repr=False)
class Result(_Run, History):
    """What `simulate` and `load` return for a box."""

    _kernel: CollisionKernel | None = None
    _method: SpectrumSolver | BulkScheme | None = None
    _cloud: Spectrum | None = None

    _table = summaries.BOX_TABLE
    _drawn = ("rain_water", "rain_fraction", "mass_density", "number_density")

    @staticmethod
    def _figure(runs: Sequence[Any], labels: Sequence[str]) -> "Figure":
        from sbrp_core.plots._runs import draw_runs

        return draw_runs(runs, labels)

    @property
    def cloud(self) -> Spectrum:
        """The starting spectrum."""
        return rebuild_spectrum(self.case.cloud.name, self.case.cloud.options)

    def resume(
        self,
        duration: float | None = None,
        every: float | None = None,
        *,
        kernel: CollisionKernel | str | None = None,
        method: SpectrumSolver | BulkScheme | str | None = None,
        until: float | None = None,
        progress: Progress | None = None,
    ) -> "Result":
        """This run continued for `duration` more seconds, as one result from time zero.

        Pass the `kernel` or `method` only if a loaded result cannot make it again by name.
        One whose `Fingerprint` differs from the recorded one is refused.
        """
        fields = self._continued(self.cloud, duration, every, kernel, method, until, progress)
        result = Result(**fields)
        warn_of_missing_breakup(result)
        return result

    def paragraphs(self) -> summaries.Paragraphs:
        """What the run prints."""
        return summaries.of_box(self)

    def _assumed(self, nu: float | None) -> AssumedSpectra:
        means = [row.reshape(self.time.size, -1).mean(axis=1) for row in self.moments.rows]
        density = np.full(self.time.size, self.case.air_density)
        own = self.cloud.cloud_nu(self.threshold) if nu is None else nu
        return AssumedSpectra(state_from_rows(means, density, self.moments.extra), own, False)


class _RunInAir(_Run):
    """What can be done with a run in any environment but the box."""

    __slots__ = ()
    _cloud: Environment | None

    _table = summaries.COLUMN_TABLE
    _drawn: ClassVar[tuple[str, ...]] = ("surface_rain", *COLUMN_SERIES, *OF_THE_AIR)

    @staticmethod
    def _figure(runs: Sequence[Any], labels: Sequence[str]) -> "Figure":
        from sbrp_core.plots._columns import draw_columns

        return draw_columns(runs, labels)

    @property
    def column(self) -> Any:
        """The environment. A loaded result makes it anew, which needs its plugin."""
        return self._cloud or remake(self.case, "cloud", "column")

    def resume(
        self,
        duration: float | None = None,
        every: float | None = None,
        *,
        column: Environment | str | None = None,
        kernel: CollisionKernel | str | None = None,
        method: SpectrumSolver | BulkScheme | str | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """This run continued for `duration` more seconds, as `Result.resume` continues a box."""
        made_kernel = self._as_recorded("kernel", kernel, None)
        made = self._as_recorded("cloud", column, made_kernel)
        fields = self._continued(made, duration, every, kernel, method, None, progress)
        result = type(self)(**fields)
        if made.collisions:
            warn_of_missing_breakup(result)
        return result

    def paragraphs(self: Any) -> summaries.Paragraphs:
        """What the run prints."""
        return summaries.of_column(self)


@final
@attrs.frozen(eq=False, kw_only=True, repr=False)
class ColumnResult(_RunInAir, ColumnHistory):
    """What `simulate` and `load` return for a column, or an environment of one's own."""

    _kernel: CollisionKernel | None = None
    _method: SpectrumSolver | BulkScheme | None = None
    _cloud: Environment | None = None


@final
@attrs.frozen(eq=False, kw_only=True, repr=False)
class FlowResult(_RunInAir, FlowHistory):
    """What `simulate` and `load` return for a `Flow`: a `ColumnResult` with an axis for x."""

    _kernel: CollisionKernel | None = None
    _method: SpectrumSolver | BulkScheme | None = None
    _cloud: Environment | None = None


@final
@attrs.frozen(eq=False, kw_only=True, repr=False)
class ParcelResult(_RunInAir, ParcelHistory):
    """What `simulate` and `load` return for a `Parcel`: a box's series, and those of its air."""

    _kernel: CollisionKernel | None = None
    _method: SpectrumSolver | BulkScheme | None = None
    _cloud: Environment | None = None

    _table = summaries.BOX_TABLE
    _drawn = ("supersaturation", *AIR_SERIES, *Result._drawn)

    @staticmethod
    def _figure(runs: Sequence[Any], labels: Sequence[str]) -> "Figure":
        from sbrp_core.plots._parcels import draw_parcels

        return draw_parcels(runs, labels)

    def paragraphs(self) -> summaries.Paragraphs:
        """What the run prints."""
        return summaries.of_parcel(self)


# By the variable that tells their files from those of the kinds after them.
_RESULTS: dict[str, Any] = {
    "supersaturation": ParcelResult,
    "x": FlowResult,
    "height": ColumnResult,
    "time": Result,
}


def result_class(environment: Environment) -> Any:
    return next(cls for cls in reversed(_RESULTS.values()) if issubclass(cls, environment._record))


def load(path: str | os.PathLike[str]) -> Any:
    """The result that was saved as netCDF. No plugin is needed, and no code is run."""
    from sbrp_core.files._results import read_result

    return read_result(Path(path).expanduser(), _RESULTS)


def as_duration(duration: float | None, until: float | None, usual: float = 3600.0) -> float:
    if duration is None:
        return usual if until is None else 86400.0
    return as_number(duration, "duration", "s", at_least=0)


def as_until(until: float | None) -> float | None:
    return None if until is None else as_number(until, "until", above=0, at_most=1)

"""The result of a run, with the ways to continue, keep and draw it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import attrs

from sbrp_core._model.case import Description
from sbrp_core._model.errors import InputError, SbrpError
from sbrp_core._model.history import History
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._model.units import as_number
from sbrp_core._plugins.describing import describe, rebuild_plugin, rebuild_spectrum
from sbrp_core._plugins.making import make
from sbrp_core._runs.driver import Progress, drive

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@final
@attrs.frozen(eq=False, kw_only=True, repr=False)
class Result(History):
    """What `simulate` and `load` return."""

    _kernel: CollisionKernel | None = None
    _method: SpectrumSolver | BulkScheme | None = None

    @property
    def cloud(self) -> Spectrum:
        """The starting spectrum."""
        return rebuild_spectrum(self.case.cloud.name, self.case.cloud.options)

    @property
    def kernel(self) -> CollisionKernel:
        """The kernel. A loaded result makes it anew, which needs its plugin."""
        return self._kernel or _remake("kernel", self.case.kernel)

    @property
    def method(self) -> SpectrumSolver | BulkScheme:
        """The solver or scheme. A loaded result makes it anew, which needs its plugin."""
        kind = "scheme" if self.spectra is None else "solver"
        return self._method or _remake(kind, self.case.method)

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
        """
        made_kernel = _as_recorded(("kernel",), kernel, self.case.kernel) if kernel else self.kernel
        kinds = ("solver", "scheme")
        made_method = _as_recorded(kinds, method, self.case.method) if method else self.method
        every = self.case.every if every is None else as_number(every, "every", "s", above=0)
        fields = drive(
            attrs.evolve(self.case, every=every),
            self.cloud,
            made_kernel,
            made_method,
            duration=as_duration(duration, until),
            until=as_until(until),
            progress=progress,
            earlier=self,
        )
        return Result(**fields, kernel=made_kernel, method=made_method)

    def to_xarray(self) -> "xarray.Dataset":
        """The whole result as a dataset with units."""
        from sbrp_core.files._results import to_dataset

        return to_dataset(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as netCDF (``.nc``), or its moments as CSV (``.csv``)."""
        from sbrp_core.files._results import write_result

        write_result(self, Path(path).expanduser())

    def plot(self) -> "Figure":
        """Draw the four moments, beside the spectrum's evolution if there is one."""
        from sbrp_core.plots._runs import draw_runs

        return draw_runs([self])


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote as netCDF. No plugin is needed and no code is run."""
    from sbrp_core.files._results import read_result

    return Result(**read_result(Path(path).expanduser()))


def as_duration(duration: float | None, until: float | None) -> float:
    if duration is None:
        return 3600.0 if until is None else 86400.0
    return as_number(duration, "duration", "s", at_least=0)


def as_until(until: float | None) -> float | None:
    return None if until is None else as_number(until, "until", above=0, at_most=1)


def _remake(kind: str, description: Description) -> Any:
    try:
        return rebuild_plugin(kind, description.name, description.options)
    except SbrpError as error:
        argument = "kernel" if kind == "kernel" else "method"
        raise InputError(
            f"The run's {kind}, {description.label}, cannot be made again: {error} In Python, "
            f"you can pass the object itself as {argument}=."
        ) from None


def _as_recorded(kinds: tuple[str, ...], spec: object, recorded: Description) -> Any:
    """The plugin that was passed for resuming, if it is the one that the run was made with."""
    given = make(kinds, spec, {})
    if not _same(describe(given), recorded):
        raise InputError(
            f"This run was made with {recorded.label}, not {given}. To change it, start a new run "
            "from the last spectrum: simulate(run.spectra[-1], ...)."
        )
    return given


def _same(first: Any, second: Any) -> bool:
    """Whether two descriptions agree in all that was stored of them."""
    if isinstance(first, Description):
        return first.name == second.name and _same(first.options, second.options)
    if isinstance(first, dict) and isinstance(second, dict):
        return "python" in first or all(_same(first.get(key), second[key]) for key in second)
    return bool(first == second)

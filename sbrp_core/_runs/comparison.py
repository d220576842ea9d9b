"""Bulk schemes beside the spectral solution that they stand in for."""

import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.tables import Tabular
from sbrp_core._base.text import distinct
from sbrp_core._environments.box import environment_of
from sbrp_core._environments.environment import Environment
from sbrp_core._model.bulk import DEFAULT_AIR_DENSITY, MOMENTS, state_from_rows
from sbrp_core._model.evolution import equal_steps
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._physics.drops import same_threshold
from sbrp_core._plugins.factories import DEFAULT_SOLVER, make, solver_for
from sbrp_core._runs import guards, summaries
from sbrp_core._runs.driver import Progress
from sbrp_core._runs.result import ColumnResult, FlowResult, ParcelResult, Result
from sbrp_core._runs.simulate import run_case
from sbrp_core._spectra.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_CELLS = 16384


@final
@attrs.frozen
class Score:
    """A scheme's run, and the spectral run at the same threshold that it is judged by."""

    run: Result
    reference: Result

    def onset_error(self, fraction: float = 0.1) -> float:
        """The relative error in the time at which this share of the water is rain."""
        truth = self.reference.onset(fraction)
        return self.run.onset(fraction) / truth - 1 if truth else float("nan")

    @property
    def moment_errors(self) -> dict[str, float]:
        """For each moment, the RMS error over the outputs, divided by the reference's RMS."""
        errors = {}
        for name in MOMENTS:
            truth = getattr(self.reference, name)
            miss, size = np.linalg.norm(getattr(self.run, name) - truth), np.linalg.norm(truth)
            errors[name] = float(miss / size) if size else float("inf") if miss else 0.0
        return errors

    @property
    def errors(self) -> dict[str, float]:
        """The relative errors in t10 and t50, and `moment_errors`."""
        return {"t10": self.onset_error(0.1), "t50": self.onset_error(0.5), **self.moment_errors}

    def _as_data(self) -> dict[str, Any]:
        return {
            "t10_error": self.onset_error(0.1),
            "t50_error": self.onset_error(0.5),
            "moment_errors": self.moment_errors,
            "cpu_seconds_per_cell": self.cpu_seconds_per_cell(),
        }

    def cpu_seconds_per_cell(self) -> float:
        """Measure what the run would cost as one cell of a model grid, where Python's overhead
        is shared: one step of many cells taken from the run, times its number of steps."""
        scheme, kernel, moments = self.run.method, self.run.kernel, self.run.moments
        assert isinstance(scheme, BulkScheme)
        density, *rows = (np.resize(row, _CELLS) for row in (moments.air_density, *moments.rows))
        cells = state_from_rows(rows, density, moments.extra)
        began = time.thread_time()
        scheme.step(cells, kernel, scheme.dt)
        spent = time.thread_time() - began
        return (
            spent / _CELLS * sum(equal_steps(span, scheme.dt)[0] for span in np.diff(self.run.time))
        )


@final
@attrs.frozen
class ColumnScore:
    """A scheme's run in a column or a flow, and the bin solution that it is judged by."""

    run: ColumnResult
    reference: ColumnResult

    @property
    def errors(self) -> dict[str, float]:
        """The relative error in each of `ColumnResult.scores`; NaN where that is zero or NaN."""
        found = self.run.scores()
        truth = self.reference.scores().items()
        return {name: found[name] / value - 1 if value else float("nan") for name, value in truth}

    def onset_error(self) -> float:
        """The relative error in the time at which surface rain reaches 0.1 mm/h."""
        return self.errors["onset"]

    def _as_data(self) -> dict[str, Any]:
        return {f"{name}_error": error for name, error in self.errors.items()}


_SCORES: dict[type, Any] = {Result: Score, ParcelResult: Score}

Run = TypeVar("Run", Result, ColumnResult, FlowResult, ParcelResult)


@final
@attrs.frozen
class Comparison(Tabular, Generic[Run]):
    """What `compare` returns."""

    reference: Run
    """The spectral run."""
    scores: tuple[Any, ...]
    """A `Score`, or in a column a `ColumnScore`, for each scheme, in the order given."""

    def paragraphs(self) -> summaries.Paragraphs:
        """What the comparison prints."""
        return summaries.of_comparison(self.reference, self.scores)

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each method: its scores in SI, and a scheme's relative errors."""
        import pandas

        rows = [
            {"method": name, "threshold": run.threshold, **run.scores()}
            | {f"{key}_error": error for key, error in (score.errors if score else {}).items()}
            | {"cpu_seconds": run.cpu_seconds}
            for name, run, score in summaries.in_order(self.reference, self.scores)
        ]
        frame = pandas.DataFrame(rows)
        frame["method"] = list(distinct(frame["method"]))  # a solver may run at two thresholds
        return frame.set_index("method")

    def plot(
        self,
        quantities: str | Sequence[str] | None = None,
        *,
        ax: Any = None,
        time: float | str | None = None,
        animation: str | os.PathLike[str] | None = None,
    ) -> "Figure":
        """Draw every method in one figure, with the arguments of `Result.plot`."""
        from sbrp_core.plots._quantities import draw

        others: dict[float, Result] = {
            score.reference.threshold: score.reference
            for score in self.scores
            if isinstance(score, Score)
            and not same_threshold(score.reference.threshold, self.reference.threshold)
        }
        runs = [self.reference, *others.values(), *(score.run for score in self.scores)]
        return draw(runs, quantities, ax, (), time, animation)


def compare(
    cloud: Spectrum | Environment,
    kernel: CollisionKernel | str,
    schemes: Sequence[BulkScheme | str] | None = None,
    *,
    solver: SpectrumSolver | str = DEFAULT_SOLVER,
    duration: float | None = None,
    every: float | None = None,
    threshold: float | None = None,
    air_density: float = DEFAULT_AIR_DENSITY,
    progress: Progress | None = None,
) -> Comparison[Any]:
    """Solve the collection equation, run each scheme on the same cloud, and score it.

    A scheme given by name diagnoses its options from the spectral run, apart from those written
    after the name; one given as an object is run as it is. A scheme that assumes a threshold of
    its own is judged at that threshold. The default schemes are ``sbrp`` and, if a closure for the
    kernel is shipped, ``calibrated``; in a column, ``multimoment`` and ``sb2006``; elsewhere,
    ``learned`` and ``sb2006``. The other arguments are those of `simulate`.
    """
    kernel = make(("kernel",), kernel, {})
    solver = make(("solver",), solver_for(cloud, solver, kernel), {})
    environment = environment_of(cloud)
    chosen = environment._default_schemes if schemes is None else schemes
    # Schemes diagnose their options from a run of the typical cloud, which may be this one.
    diagnosed = environment.typical_cloud() is cloud
    specs = [chosen] if isinstance(chosen, str | BulkScheme) else list(chosen)
    for spec in specs:  # a misspelt name should not cost a spectral run
        make(("scheme",), spec, {})

    def run(method: SpectrumSolver | BulkScheme | str, at: float | None, part: int) -> Any:
        def report(share: float) -> None:
            if progress:
                progress((part + share) / (1 + len(specs)))

        return run_case(cloud, kernel, method, duration, every, at, None, air_density, report)

    reference = run(solver, threshold, 0)
    references = {reference.threshold: reference}
    scores = []
    for part, spec in enumerate(specs, start=1):
        scheme = make(("scheme",), spec, {}, reference if diagnosed else None)
        own = scheme.threshold or reference.threshold
        if own not in references:
            near = not diagnosed and same_threshold(own, reference.threshold)
            references[own] = reference if near else run(solver, own, part)
        if own != reference.threshold and diagnosed:
            scheme = make(("scheme",), spec, {}, references[own])
        try:
            found = run(scheme if diagnosed else spec, own, part)
            scores.append(_SCORES.get(type(found), ColumnScore)(found, references[own]))
        except InputError as error:
            if schemes is not None:
                raise
            warn(f"{scheme.name!r} is left out. {error}")
    methods = [reference.method, *(score.run.method for score in scores)]
    guards.warn_of_unused_air_density(reference.case.air_density, reference.kernel, methods)
    return Comparison(reference, tuple(scores))

"""The errors of schemes in columns that they were not fitted to."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import collected_warnings
from sbrp_solvers.fitting import _cases
from sbrp_solvers.fitting._reference import Progress, run_cases

COLUMN_MEASURES = {
    "deck_rain": "deck: fallen rain",
    "deck_path": "deck: mean rain path",
    "kid_onset": "kid: onset",
    "kid_rain": "kid: fallen rain",
    "kid_path": "kid: mean rain path",
}
"""Each measure's key and its heading."""

COLUMN_KEY = (
    "Fallen rain counts where the bin solution has over 0.001 mm in a deck or 0.01 mm in kid, the "
    "rain path\nwhere it has over 0.0001 g/m², and the onset where it comes by 55 minutes."
)

_LEAST_RAIN = {"deck": 1e-3, "kid": 1e-2}  # kg/m2
_LEAST_PATH = 1e-7  # kg/m2
_LATEST_ONSET = 3300.0  # s, so that a scheme that is a little late still has one


def unseen_columns(decks: int, kids: int) -> list[sbrp.Column]:
    """Random ones, the same each time."""
    return [*map(_cases.deck, _cases.unseen(decks, 1)), *map(_cases.kid, _cases.unseen(kids, 2))]


def with_nu(scheme: sbrp.BulkScheme, nu: float) -> sbrp.BulkScheme:
    """The scheme, told the droplets' ν if it takes one."""
    return attrs.evolve(scheme, **({"nu": nu} if hasattr(scheme, "nu") else {}))


def column_errors(
    schemes: Mapping[str, sbrp.BulkScheme],
    kernel: sbrp.CollisionKernel,
    threshold: float,
    columns: Sequence[sbrp.Column],
    progress: Progress,
) -> dict[str, dict[str, list[float]]]:
    """Each scheme's relative errors against `lfm`, by measure. One that takes ν is told it."""

    def errors_in(column: sbrp.Column) -> list[tuple[str, str, float]]:
        reference = sbrp.simulate(column, kernel, threshold=threshold)
        cloud = column.spectrum(column.top)
        nu = cloud.cloud_nu(threshold) if cloud else 1 / (3 * column.dispersion) ** 2 - 1
        found = []
        for name, scheme in schemes.items():
            with collected_warnings():  # the table says how far off it is
                run = sbrp.simulate(column, kernel, with_nu(scheme, nu))
            path = _mean_rain_path(reference, run.threshold)
            if reference.total_rain > _LEAST_RAIN[column.name]:
                found.append((name, f"{column.name}_rain", run.total_rain / reference.total_rain))
            if path > _LEAST_PATH:
                found.append((name, f"{column.name}_path", run.mean_rain_path / path))
            if column.name == "kid" and reference.onset() < _LATEST_ONSET:
                found.append((name, "kid_onset", run.onset() / reference.onset()))
        return found

    found = [each for errors in run_cases(errors_in, columns, progress) for each in errors]
    return {
        name: {
            measure: errors
            for measure in COLUMN_MEASURES
            if (errors := [ratio - 1 for *key, ratio in found if key == [name, measure]])
        }
        for name in schemes
    }


def _mean_rain_path(run: sbrp.ColumnResult, threshold: float) -> float:
    """That of a solver's run, at any separation radius."""
    spectra, thickness = run.spectra, np.diff(run.height_bounds)
    assert spectra is not None
    parts = thickness @ spectra.number, thickness @ spectra.water, spectra.overflow @ thickness
    summed = sbrp.Spectra(spectra.edges, *parts)
    path = summed.moments_between([threshold, np.inf], 1)[:, 0] + summed.overflow
    return float(np.trapezoid(path, run.time) / run.time[-1])

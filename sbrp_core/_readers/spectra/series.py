"""The one reader of binned time series. Each layout only describes its file as a `Series`."""

import abc
import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError, warn
from sbrp_core._base.options import option
from sbrp_core._base.quantities import Array
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._readers.spectra.assembly import Form, assemble, check_bins, number_per_bin
from sbrp_core._readers.spectra.records import Times, pick
from sbrp_core._readers.spectra.totals import Total, check_totals
from sbrp_core._spectra.binned import Binned

EMPTY_LOGARITHM = -9.999
"""What a Parsivel writes for the logarithm of zero."""
_NO_DROP = 9.999e-3  # m, in radius


class Encoding(NamedTuple):
    """How a file writes its concentrations."""

    form: Form
    scale: float | Array
    """The factor to SI, for all bins or for each."""
    logarithm: str | None = None
    """ "log10" or "ln", if the values are logarithms."""
    fill: float | None = None


@final
@attrs.frozen(eq=False)
class Series:
    """Records of concentrations in bins between rising radii in m. The last may have no end."""

    lower: Array
    upper: Array
    encoding: Encoding
    times: Times
    values: Callable[[list[int]], Array]
    """[record, bin] for these records, as written, with NaN where there is no value."""
    totals: Sequence[Total] = ()
    bin_names: Sequence[str] = ()
    lines: Sequence[int] = ()
    """Where each record stands in a text file."""
    faults: Mapping[int, str] = {}
    """Why a record cannot be used. It is an error only if that one is picked."""

    def numbers(self, rows: list[int]) -> Array:
        """Drops per m³, [record, bin], with NaN where there is no value."""
        form, scale, logarithm, fill = self.encoding
        values = self.values(rows).astype(float)
        values[values == fill] = np.nan
        if logarithm:
            empty = np.isclose(values, EMPTY_LOGARITHM, rtol=1e-6)
            values = np.where(empty, 0, (math.e if logarithm == "ln" else 10.0) ** values)
        if (bad := (values < 0) | np.isinf(values * scale)).any():
            row, at = np.argwhere(bad)[0]
            remedy = _remedy(np.unique(values[bad]))
            raise InputError(
                f"{self._places([rows[row]])[at]} has a negative or infinite concentration, "
                f"{values[row, at]:g}. {remedy}"
            )
        return number_per_bin(self.lower, self._finite_upper(), values * scale, form)

    def spectrum(self, record: object) -> Binned:
        """One record or the mean of several, checked against the file's own totals."""
        rows = pick(self.times, record)
        # A logger's file may end inside a record, and without a header start inside one too.
        ends = {len(self.times) - 1, -1 if self.bin_names else 0}
        cut = [row for row in rows if row in ends and row in self.faults]
        if 0 < len(cut) < len(rows):
            warn(f"A record at the file's edge was left out of the mean: {self.faults[cut[0]]}")
            rows = [row for row in rows if row not in cut]
        if fault := next((self.faults[row] for row in rows if row in self.faults), None):
            raise InputError(f"{fault} Correct it, or pick another record.")
        places, upper = self._places(rows), self._finite_upper()
        check_bins(self.lower, upper, places)
        numbers = self.numbers(rows)
        closed = slice(None if np.isfinite(self.upper[-1]) else -1)
        if (numbers[:, closed.stop or numbers.shape[1] :] > 0).any():
            warn(
                f"The last bin ({places[-1]}) has no upper edge, so its drops were left out. To "
                "keep them, give it one."
            )
        lower, upper, numbers = self.lower[closed], upper[closed], numbers[:, closed]
        mean = np.nansum(numbers, axis=0) / np.isfinite(numbers).sum(axis=0)
        giant = (lower >= _NO_DROP) & (mean > 0) & (lower[0] < _NO_DROP / 10)
        if giant.any():
            warn(f"Particles over 20 mm ({places[giant.argmax()]}) are no rain, and were left out.")
        spectrum = assemble(lower, upper, np.where(giant, 0, mean), places)
        check_totals(self.totals, rows, (lower + upper) / 2, numbers)
        return spectrum

    def _finite_upper(self) -> Array:
        return np.where(np.isinf(self.upper), 1.01 * self.lower, self.upper)

    def _places(self, rows: list[int]) -> list[str]:
        names = self.bin_names or [f"bin {at + 1}" for at in range(self.lower.size)]
        line = f" on line {self.lines[rows[0]]}" if self.lines and len(rows) == 1 else ""
        return [name + line for name in names]


def _remedy(bad: Array) -> str:
    if bad.size == 1 and bad[0] < 0 and not math.isclose(bad[0], EMPTY_LOGARITHM, rel_tol=1e-6):
        return (
            f"Correct it, or give fill={bad[0]:g} if it stands for no value and the others are "
            "not logarithms."
        )
    return "Correct it. If the values are logarithms, say so in a unit like log10(m-3 mm-1)."


@attrs.frozen
class SeriesReader(SpectrumReader):
    """A built-in reader."""

    record: str | int | None = option(
        None, doc="an index from 0, a time, FIRST..LAST for their mean, or all"
    )

    @abc.abstractmethod
    def _open(self, path: Path) -> contextlib.AbstractContextManager[Series]:
        """The file as a series, for as long as its values can be read."""

    @np.errstate(all="ignore")  # absurd values are refused once they are in SI
    def read(self, path: Path) -> Binned:
        with self._open(path) as series:
            return series.spectrum(self.record)


class TextReader(SeriesReader):
    """One that has all of its file in memory."""

    @abc.abstractmethod
    def _series(self, path: Path) -> Series: ...

    def _open(self, path: Path) -> contextlib.AbstractContextManager[Series]:
        return contextlib.nullcontext(self._series(path))

"""A fitted closure with its provenance and skill."""

import dataclasses
import os
from typing import TYPE_CHECKING, final

from sbrp_solvers.closure.calibration._clouds import CloudRange
from sbrp_solvers.closure.calibration._formula import Formula
from sbrp_solvers.closure.calibration._skill import Skill

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sbrp_solvers.closure.calibration._trials import Trial


# Not attrs, or a run would record it field by field as though it were a plugin.
@final
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Calibration:
    """What `calibrate` returns and a closure's file holds."""

    kernel: str
    """The kernel's name and options. It is recognised by its values, not by this."""
    clouds: CloudRange
    """The fitted range: `radius` in m and `nu`, each as the lowest and the highest."""
    made_with: str
    skill: dict[str, Skill]
    """For ``calibrated``, ``sbrp`` (the best constants), ``kk2000``, ``sb2001`` and
    ``sb2001 refitted``."""
    formula: Formula
    trials: dict[str, list["Trial"]] = dataclasses.field(default_factory=dict)
    """The runs behind `skill`, for `plot`. They are not saved."""

    @property
    def threshold(self) -> float:
        """The radius in m that parts cloud from rain."""
        return self.formula.threshold

    @property
    def shortfalls(self) -> list[str]:
        """Each way in which the fit is poor; none for a good one."""
        return self.skill["calibrated"].shortfalls

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Calibration":
        """Read a closure's JSON file. No code is run."""
        from sbrp_solvers.closure.calibration._file import read

        return read(path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the closure as JSON."""
        from sbrp_solvers.closure.calibration._file import write

        write(self, path)

    def plot(self) -> "Figure":
        """Draw each scheme's errors and, unless this was loaded from a file, its runs."""
        from sbrp_solvers.closure.calibration._figure import draw

        return draw(self)

    def __repr__(self) -> str:
        return f"<Calibration: kernel {self.kernel}, {self.clouds}>"

"""Makes the shipped closures again: ``python -m sbrp_solvers.closure.calibration [NAME ...]``.

A name is that of a file in ``shipped``, such as ``hall`` or ``learned-hall``; by default all. A
released file never changes, as saved runs go on with it: a new fit ships under a new name.
"""

import sys
from typing import Any

from sbrp_solvers.closure import calibration
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS, shipped_path
from sbrp_solvers.learned._closure import SHIPPED, VARIED

_RANGES = {"dissipation": (0, 0.1), "pressure": ("500 hPa", "1013.25 hPa")}
_ARGUMENTS: dict[str, dict[str, Any]] = {
    VARIED: {"kernel": "ayala-wang", "vary": _RANGES},
    "hall-breakup": {"kernel": "hall:breakup=true"},
}

if __name__ == "__main__":
    fits = {name: ("calibrate", {"kernel": name, "columns": True}) for name in SHIPPED_KERNELS} | {
        f"{scheme}-{name}": (f"calibrate_{scheme}", _ARGUMENTS.get(name, {"kernel": name}))
        for scheme, names in SHIPPED.items()
        for name in names
    }
    if unknown := set(sys.argv[1:]) - set(fits):
        sys.exit(f"No closure {unknown.pop()!r} ships. Choose from: {', '.join(fits)}.")
    for name in sys.argv[1:] or fits:
        closure = getattr(calibration, fits[name][0])(**fits[name][1])
        closure.save(shipped_path(name))
        print(f"{closure}\n\nWrote {shipped_path(name)}")

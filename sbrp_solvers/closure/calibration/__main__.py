"""Makes the shipped closures again: ``python -m sbrp_solvers.closure.calibration [NAME ...]``.

A name is that of a file in ``shipped``, such as ``hall`` or ``multimoment-hall``; by default all.
"""

import sys

from sbrp_solvers.closure.calibration import (
    Calibration,
    MultimomentCalibration,
    calibrate,
    calibrate_multimoment,
)
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS, shipped_path
from sbrp_solvers.learned._closure import VARIED

if __name__ == "__main__":
    names = [prefix + kernel for prefix in ("", "multimoment-") for kernel in SHIPPED_KERNELS]
    names.append(f"multimoment-{VARIED}")
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"No closure {unknown.pop()!r} ships. Choose from: {', '.join(names)}.")
    for name in sys.argv[1:] or names:
        kernel = name.removeprefix("multimoment-")
        closure: Calibration | MultimomentCalibration
        if kernel == VARIED:
            ranges = {"dissipation": (0, 0.1), "pressure": ("500 hPa", "1013.25 hPa")}
            closure = calibrate_multimoment("ayala-wang", vary=ranges)
        elif kernel == name:
            closure = calibrate(kernel, columns=True)
        else:
            closure = calibrate_multimoment(kernel)
        closure.save(shipped_path(name))
        print(f"{closure}\n\nWrote {shipped_path(name)}")

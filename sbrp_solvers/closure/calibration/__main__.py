"""Makes the shipped closures again: ``python -m sbrp_solvers.closure.calibration [NAME ...]``.

A name is that of a file in ``shipped``, such as ``hall`` or ``multimoment-hall``; by default all.
"""

import sys

from sbrp_solvers.closure.calibration import calibrate, calibrate_multimoment
from sbrp_solvers.closure.calibration._kernel_table import SHIPPED_KERNELS, shipped_path

if __name__ == "__main__":
    names = [prefix + kernel for prefix in ("", "multimoment-") for kernel in SHIPPED_KERNELS]
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"No closure {unknown.pop()!r} ships. Choose from: {', '.join(names)}.")
    for name in sys.argv[1:] or names:
        kernel = name.removeprefix("multimoment-")
        closure = (
            calibrate(kernel, columns=True) if kernel == name else calibrate_multimoment(kernel)
        )
        closure.save(shipped_path(name))
        print(f"{closure}\n\nWrote {shipped_path(name)}")

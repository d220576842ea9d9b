"""Makes the shipped closures again: ``python -m sbrp_solvers.closure.calibration``."""

from sbrp_solvers.closure.calibration import calibrate
from sbrp_solvers.closure.calibration._kernel_table import SHIPPED_KERNELS, shipped_path

if __name__ == "__main__":
    for name in SHIPPED_KERNELS:
        calibrate(name).save(shipped_path(name))
        print(f"Wrote {shipped_path(name)}")

"""Makes the shipped closures again: ``python -m sbrp_solvers.closure.calibration``."""

from sbrp_solvers.closure.calibration import _shipped, calibrate

if __name__ == "__main__":
    for name in _shipped.KERNELS:
        calibrate(name).save(_shipped.shipped_path(name))
        print(f"Wrote {_shipped.shipped_path(name)}")

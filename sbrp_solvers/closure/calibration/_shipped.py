"""The closures that come with the package. ``python -m`` on this package makes them again."""

import functools
import shlex
from pathlib import Path

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._calibration import Calibration
from sbrp_solvers.closure.calibration._kernel_table import tabulate

KERNELS = ("long", "hall", "ayala-wang")
THRESHOLD = 40e-6


def shipped_path(name: str) -> Path:
    """Where the closure for one of `KERNELS` lies."""
    return Path(__file__).with_name("shipped") / f"{name}.json"


@functools.cache
def shipped(name: str) -> Calibration:
    """The closure for one of `KERNELS`."""
    return Calibration.load(shipped_path(name))


def how_to_calibrate(kernel: sbrp.CollisionKernel) -> str:
    """The remedy for a kernel that has no closure."""
    in_python = "call sbrp_solvers.closure.calibration.calibrate(kernel) in Python"
    try:
        named = sbrp.make_kernel(str(kernel))
    except sbrp.SbrpError:
        named = None
    if not (named and tabulate(named, THRESHOLD).matches(tabulate(kernel, THRESHOLD))):
        return f"To make one, {in_python}. (`sbrp calibrate` takes only kernels that have names.)"
    return (
        f"Make one with `sbrp calibrate --kernel {shlex.quote(str(kernel))} --output closure.json` "
        f"and use calibrated:file=closure.json, or {in_python}."
    )

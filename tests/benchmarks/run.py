"""Runs the benchmarks, or those named as arguments. Use a machine that is otherwise idle."""

import os
import sys
import warnings
from statistics import median

# The peer's Fortran must be unbuffered, or it would print after it has been silenced.
os.environ.update(OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg", GFORTRAN_UNBUFFERED_PRECONNECTED="y")

import calibration
import ensembles
import exported
import peer
import solvers
import super_droplets

import sbrp_core as sbrp
from sbrp_core.cli import print_table

# Each takes the CPU seconds of the peer's hour, and gives a header and then rows.
BENCHMARKS = {
    "headline": solvers.headline,
    "error-against-cost": solvers.error_against_cost,
    "scaling": solvers.scaling,
    "hot-loops": solvers.hot_loops,
    "sweeps": ensembles.sweeps,
    "model-grid": ensembles.model_grid,
    "calibration": lambda seconds: [calibration.HEADER, *calibration.measure(seconds)],
    "exported": lambda seconds: [exported.HEADER, *exported.measure(seconds)],
    "sdm-speed": super_droplets.speed,
    "sdm-errors": super_droplets.errors,
    "sdm-onsets": super_droplets.onsets,
}

if __name__ == "__main__":
    names = sys.argv[1:] or list(BENCHMARKS)
    if set(names) - set(BENCHMARKS):
        sys.exit(f"Choose from: {', '.join(BENCHMARKS)}.")
    warnings.simplefilter("ignore", sbrp.SbrpWarning)
    peer_seconds = median(peer.solve("hall").cpu_seconds for _ in range(3))
    print(f"PyPartMC's Hall hour: {peer_seconds:.2f} s")
    for name in names:
        print(f"\n{name}\n", flush=True)
        header, *rows = BENCHMARKS[name](peer_seconds)
        print_table(header, rows)

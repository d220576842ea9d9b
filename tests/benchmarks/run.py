"""Runs the benchmarks, or those named as arguments. Use a machine that is otherwise idle."""

import os
import sys
import warnings
from statistics import median

# The peer's Fortran must be unbuffered, or it would print after it has been silenced.
os.environ.update(OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg", GFORTRAN_UNBUFFERED_PRECONNECTED="y")

import breakup
import calibration
import columns
import everyday
import exported
import flows
import learned
import model_grid
import parcel
import peer
import solvers
import super_droplets
from timing import spread

import sbrp_core as sbrp
from sbrp_core.cli import print_table

# Each takes the CPU seconds of the peer's hour, and gives a header and then rows.
BENCHMARKS = {
    "headline": solvers.headline,
    "error-against-cost": solvers.error_against_cost,
    "scaling": solvers.scaling,
    "hot-loops": solvers.hot_loops,
    "sweeps": everyday.sweeps,
    "bulk-hours": everyday.bulk_hours,
    "step-against-c": everyday.step_against_c,
    "commands": everyday.commands,
    "calibrating": everyday.calibrating,
    "model-grid": model_grid.model_grid,
    "calibration": lambda seconds: [calibration.HEADER, *calibration.measure(seconds)],
    "learned-rings": learned.rings,
    "learned-columns": learned.columns,
    "learned-flows": learned.flows,
    "learned-alone": learned.alone,
    "learned-seeds": learned.seeds,
    "column-results": columns.results,
    "column-speed": columns.speed,
    "column-scaling": columns.scaling,
    "flow-speed": flows.headline,
    "flow-pysdm": flows.against_pysdm,
    "flow-results": flows.results,
    "flow-scaling": flows.scaling,
    "exported": lambda seconds: [exported.HEADER, *exported.measure(seconds)],
    "breakup-cost": breakup.cost,
    "breakup-equilibrium": breakup.equilibrium,
    "breakup-measured": breakup.measured,
    "parcel-speed": parcel.speed,
    "sdm-speed": super_droplets.speed,
    "sdm-errors": super_droplets.errors,
    "sdm-onsets": super_droplets.onsets,
}

# The parts that `manual` stands for. They take under three minutes.
MANUAL = "headline sweeps bulk-hours step-against-c commands calibrating"

if __name__ == "__main__":
    names = " ".join(sys.argv[1:]).replace("manual", MANUAL).split() or list(BENCHMARKS)
    if set(names) - set(BENCHMARKS):
        sys.exit(f"Choose from: manual, {', '.join(BENCHMARKS)}.")
    warnings.simplefilter("ignore", sbrp.SbrpWarning)
    peer_seconds = [peer.solve("hall").cpu_seconds for _ in range(2)]
    for name in names:
        peer_seconds.append(peer.solve("hall").cpu_seconds)  # a shared machine's speed drifts
        print(f"\n{name}; PyPartMC's Hall hour: {spread(peer_seconds[-3:])} s\n", flush=True)
        header, *rows = BENCHMARKS[name](median(peer_seconds[-3:]))
        print_table(header, rows)

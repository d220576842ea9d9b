"""PySDM's two-dimensional example on one thread, with 64 super-droplets a cell. It prints JSON.

Compilation and set-up are not timed. This runs in PySDM's own environment.
"""

import json
import os
import time

os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from PySDM.backends import Numba
from PySDM_examples.utils.kinematic_2d import Settings, Simulation, SpinUp

settings = Settings()
settings.n_sd_per_gridbox = 64
backend = Numba(settings.formulae, n_dims=2)


def started(spin_up):
    simulation = Simulation(settings, None, spin_up, backend)
    simulation.reinit(products=())
    return simulation.particulator


def described(run):
    """Paths in kg/m², and the droplets per m³ in cells with over 0.1 g/m³."""
    radius, count, mass, cell = (
        run.attributes[name].to_ndarray()
        for name in ("radius", "multiplicity", "water mass", "cell id")
    )
    cloud, rain = (radius > 1e-6) & (radius < 40e-6), radius >= 40e-6
    water, number = (np.bincount(cell, count * cloud * each) / run.mesh.dv for each in (mass, 1))
    return {
        "cloud_path": (count * mass)[cloud].sum() / settings.size[0],
        "rain_path": (count * mass)[rain].sum() / settings.size[0],
        "droplets": number[water > 1e-4].mean(),
    }


started(None).advance(3)  # compiles
run, seconds, fallen, states = started(SpinUp), 0.0, 0.0, {}
run.advance(1)
while run.n_steps < settings.n_steps:
    began = time.process_time()
    run.advance(1)
    seconds += time.process_time() - began
    fallen += abs(run.dynamics["Displacement"].precipitation_mass_in_last_step) / settings.size[0]
    if run.n_steps % 120 == 0:
        states[round(run.n_steps * settings.dt)] = described(run) | {"fallen": fallen}
print(json.dumps({"cpu_seconds": seconds, "states": states}))

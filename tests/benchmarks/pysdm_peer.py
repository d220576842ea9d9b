"""PySDM's Golovin hour on the standard cloud, with one thread and fixed steps of 1 s.

It runs in an environment of its own, without sbrp. For each line "particles seed" that it reads, it
prints JSON: the CPU seconds without set-up, and each particle's mass and water per m³.
"""

import json
import os
import sys
import time

os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
from PySDM import Formulae, Particulator
from PySDM.backends import Numba
from PySDM.dynamics import Coalescence
from PySDM.dynamics.collisions.collision_kernels import Golovin
from PySDM.environments import Box

DENSITY, WATER, VOLUME = 1000.0, 1e-3, 1e6
MEAN_MASS = 4 / 3 * np.pi * DENSITY * 10e-6**3


def hour(backend, particles):
    """From one particle in each of equal intervals of ln x, up to 25 mean masses."""
    bounds = np.append(0, np.geomspace(1e-3, 25, particles + 1)[1:])
    lower, width = bounds[:-1], np.diff(bounds)
    drops = WATER / MEAN_MASS * VOLUME * np.exp(-lower) * -np.expm1(-width)
    box = Particulator(
        particles,
        environment=Box(dt=1.0, dv=VOLUME, backend=backend),
        attributes={
            "volume": MEAN_MASS / DENSITY * (lower + 1 - width / np.expm1(width)),
            "multiplicity": np.rint(drops).clip(1).astype(np.int64),
        },
        dynamics=(Coalescence(collision_kernel=Golovin(b=1.5 * DENSITY), adaptive=False),),
    )
    began = time.process_time()
    box.advance(3600)
    seconds = time.process_time() - began
    mass = box.attributes["water mass"].to_ndarray()
    water = mass * box.attributes["multiplicity"].to_ndarray() / VOLUME
    return {"seconds": seconds, "mass": mass.tolist(), "water": water.tolist()}


if __name__ == "__main__":
    backend = Numba(Formulae(seed=1))
    for line in sys.stdin:
        particles, backend.formulae.seed = map(int, line.split())
        print(json.dumps(hour(backend, particles)), flush=True)

"""A row of tests/data/parcel-peers.csv, by a peer, in an environment of its own without sbrp.

    python parcel_peers.py pysdm|pyrcel UPDRAUGHT "NUMBER RADIUS SIGMA KAPPA[+...]" ...

For each pair of arguments it prints JSON: the peak in %, the droplets per cm³, and the CPU seconds.
Each case runs twice, since a new step or count of sizes is compiled anew.
"""

import functools
import json
import os
import sys
import time

os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
from scipy.stats import norm

OUTPUTS = 600
BOUNDS = np.linspace(-4, 4, 201)


def particles(modes):
    """Dry radii in m, numbers per m³ and κ, each [mode, size]."""
    table = np.array([mode.split() for mode in modes.split("+")], float)
    number, radius, sigma, kappa = table.T[..., None]
    dry = 1e-6 * radius * sigma ** np.convolve(BOUNDS, [0.5, 0.5], "valid")
    return np.broadcast_arrays(dry, 1e6 * number * np.diff(norm.cdf(BOUNDS)), kappa)


def pyrcel(updraught, dry, number, kappa):
    import pyrcel.constants

    pyrcel.constants.L = 2.477e6  # its own is that at boiling
    kinds = [
        pyrcel.AerosolSpecies(str(at), {"r_drys": 1e6 * r, "Nis": n / 1e6}, kappa=kappa[at, 0])
        for at, (r, n) in enumerate(zip(dry, number, strict=True))
    ]
    model, seconds = pyrcel.ParcelModel(kinds, updraught, 283.0, -0.02, 85000.0), 150 / updraught
    states = np.asarray(model.run(seconds, seconds / OUTPUTS, terminate=False).state)
    return states[:, 6].max(), states[-1, 7:]


@functools.cache
def backend():
    from PySDM import Formulae, backends

    return backends.Numba(Formulae())


def pysdm(updraught, dry, number, kappa):
    from PySDM import Particulator, dynamics, environments

    air = {"p0": 85000.0, "T0": 283.0, "initial_relative_humidity": 0.98, "mass_of_dry_air": 1e3}
    parcel = environments.Parcel(
        dt=150 / updraught / OUTPUTS, backend=backend(), w=updraught, **air
    )
    drops = parcel.init_attributes(
        n_in_dv=number.ravel() * parcel.mesh.dv, kappa=kappa.flatten(), r_dry=dry.flatten()
    )
    processes = dynamics.AmbientThermodynamics(), dynamics.Condensation()
    model, humidity = (
        Particulator(dry.size, environment=parcel, dynamics=processes, attributes=drops),
        [],
    )
    while len(humidity) < OUTPUTS:
        model.advance(1)
        humidity.append(model.environment["RH"][0])
    return max(humidity) - 1, np.cbrt(model.attributes["volume"].to_ndarray() / (4 / 3 * np.pi))


if __name__ == "__main__":
    peer = {"pyrcel": pyrcel, "pysdm": pysdm}[sys.argv[1]]
    cases = list(zip(map(float, sys.argv[2::2]), map(particles, sys.argv[3::2]), strict=True))
    for speed, sizes in cases:
        peer(speed, *sizes)
        began = time.process_time()
        peak, radii = peer(speed, *sizes)
        droplets = sizes[1].ravel() @ (radii > 2e-6) / 1e6
        print(json.dumps([100 * float(peak), droplets, time.process_time() - began]))

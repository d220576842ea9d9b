"""Activation in a parcel beside PySDM, which is faster than pyrcel in every stored case."""

import json
import subprocess
from pathlib import Path
from statistics import median

import numpy as np
from super_droplets import PEER_PYTHON
from timing import timed

import sbrp_core as sbrp

CASES = [
    ("0.1", "3000 0.05 1.8 0.3"),
    ("2", "45 0.03 1.6 0.61+5 0.25 2 1.28"),
]


def speed(_):
    """The bar is 30 times, and the aim 300. By default drops collide, and outputs are many."""
    command = [PEER_PYTHON, Path(__file__).with_name("parcel_peers.py"), "pysdm", *np.ravel(CASES)]
    printed = subprocess.run(command, capture_output=True, check=True, text=True).stdout
    yield "m/s", "modes", "PySDM, s", "activation alone, ms", "times", "by default, ms", "times"
    for (updraught, text), line in zip(CASES, printed.splitlines()[-len(CASES) :], strict=True):
        modes = (np.array(mode.split(), float) * [1e6, 1e-6, 1, 1] for mode in text.split("+"))
        air = {"aerosol": sum(sbrp.Aerosol(*mode) for mode in modes), "updraught": updraught}
        peer, duration = json.loads(line)[-1], 150 / float(updraught)
        row = [updraught, text, f"{peer:.2f}"]
        for collisions, every in ((False, duration), (True, None)):
            case = sbrp.Parcel(collisions=collisions, **air), "hall", "lfm", duration, every
            seconds = median(timed(sbrp.simulate, *case) for _ in range(7))
            row += [f"{1e3 * seconds:.1f}", f"{peer / seconds:.0f}"]
        yield row

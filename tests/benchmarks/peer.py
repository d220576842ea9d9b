"""PyPartMC's sectional solver (Bott's flux method in Fortran) on the standard cloud."""

import contextlib
import os
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import PyPartMC as partmc  # noqa: N813
import xarray as xr

import sbrp_core as sbrp

KERNELS = {
    "hall": {"coag_kernel": "sedi"},
    "golovin": {"coag_kernel": "additive", "additive_kernel_coeff": 1500.0},
}
CLOUD = sbrp.Gamma(water=1e-3, radius=10e-6)


@contextlib.contextmanager
def silence():
    """Its Fortran prints progress straight to the file descriptor."""
    kept = os.dup(1)
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def profile(name, value):
    return [{"time": [0]}, {name: [value]}]


def solve(kernel, bins_per_doubling=4, dt=1.0, every=3600.0):
    """One hour on 40 doublings from 0.589 µm: the CPU time, and dm/dln r at each output."""
    bins = 40 * bins_per_doubling
    lowest = 0.589e-6 * 2 ** (-1 / (6 * bins_per_doubling))
    grid = partmc.BinGrid(bins, "log", lowest, lowest * 2 ** (40 / 3))
    species = partmc.AeroData(({"H2O": [1000.0, 0, 18e-3, 0, 0, 0]},))
    gases = partmc.GasData(("SO2",))
    mode = {"mode_type": "exp", "diam_type": "geometric", "mass_frac": [{"H2O": [1]}]}
    modes = [{"cloud": mode | {"num_conc": CLOUD.number, "diam_at_mean_vol": 2 * CLOUD.radius}}]
    closed_box = {"loss_function": "none"}
    for name, value in (("temp", 293), ("pressure", 1e5), ("height", 1)):
        closed_box[f"{name}_profile"] = profile(name, value)
    for source in ("emissions", "background"):
        closed_box[f"gas_{source}"] = [*profile("rate", 0), {"SO2": [0]}]
        closed_box[f"aero_{source}"] = [*profile("rate", 0), {"dist": [modes]}]
    scenario = partmc.Scenario(gases, species, closed_box)
    unused = ("rel_humidity", "latitude", "longitude", "altitude", "start_time")
    air = partmc.EnvState({"start_day": 0} | dict.fromkeys(unused, 0.0))
    scenario.init_env_state(air, 0.0)
    times = {"t_max": 3600.0, "del_t": dt, "t_output": every, "t_progress": 3600.0}
    with tempfile.TemporaryDirectory() as folder, silence():
        settings = {"output_prefix": f"{folder}/out", "do_coagulation": True}
        options = partmc.RunSectOpt(settings | times | KERNELS[kernel], air)
        start = partmc.AeroDist(species, modes)
        began = time.process_time()
        partmc.run_sect(grid, gases, species, start, scenario, air, options)
        seconds = time.process_time() - began
        outputs = [xr.load_dataset(it, decode_times=False) for it in sorted(Path(folder).iterdir())]
    return SimpleNamespace(
        cpu_seconds=seconds,
        radii=outputs[0].aero_diam.values / 2,
        time=every * np.arange(len(outputs)),
        mass_density=np.array([output.aero_mass_concentration.values[0] for output in outputs]),
    )

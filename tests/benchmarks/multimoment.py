"""The closure with eight moments: new fits, and kinds of case that no fit has seen."""

import time
from pathlib import Path

import attrs
import numpy as np
from calibration import Sweeping

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration import calibrate_multimoment
from sbrp_solvers.fitting._column_scores import with_nu
from sbrp_solvers.fitting._scores import Skill, skill_table
from sbrp_solvers.learned._closure import MEASURES

SCHEMES = "multimoment", "calibrated", "sb2006", "kk2000"
MEASURED = Path(__file__).parents[3] / "shared" / "data" / "spectra"
DISDROMETERS = (
    "bucharest_0000000123_20231025221800.txt",
    "RD-211231-181400.txt",
    "nasa_gv_mc3e_2dvd_test.txt",
    "sgpdisdrometerC1.b1.20110427.000000_test_jwd_b1.cdf",
)  # left out where they are absent


def fits(_):
    """Two kernels that have no shipped closure."""
    yield "measure", *SCHEMES
    for kernel in sbrp.make_kernel("pinsky"), Sweeping():
        began = time.perf_counter()
        skill = calibrate_multimoment(kernel).skill
        yield f"{kernel}, in {time.perf_counter() - began:.0f} s", *[""] * len(SCHEMES)
        yield from skill_table(skill, MEASURES)[1:]


@attrs.frozen(kw_only=True)
class Wave(sbrp.Column):
    """A boundary layer in real air that rises and sinks, twice in an hour."""

    amplitude: float = 1.5

    def temperature(self, height):
        return np.interp(height, [0, 1500, 3000], [295, 283, 280])

    def pressure(self, height):
        return 1e5 * np.exp(-height / 8500)

    def vapour(self, height):
        return np.minimum(0.013, 0.9 * self.saturation(height))

    def vertical_velocity(self, time):
        return self.amplitude * np.sin(2 * np.pi * time / 1800)


def jagged(random):
    """As a cloud probe might count it: 30 bins to 25 µm, each off by a random 40 %."""
    edges = np.append(np.arange(1, 7, 0.5), np.arange(7, 26)) * 1e-6
    smooth = sbrp.Gamma(1e-3, random.uniform(8e-6, 16e-6), random.uniform(0, 4))
    counts = smooth.moments_between(edges, 0) * random.lognormal(0, 0.4, len(edges) - 1)
    return sbrp.Binned(edges, counts)


def unseen(_):
    """With `hall`. Fallen rain and the rain path count as they do in a calibration's report."""
    random, errors = np.random.default_rng(3), {name: {} for name in SCHEMES}

    def record(name, key, error):
        errors[name].setdefault(key, []).append(error)

    for cloud in (jagged(random) for _ in range(30)):
        for name, score in zip(
            SCHEMES, sbrp.compare(cloud, "hall", SCHEMES, duration=14400).scores, strict=True
        ):
            record(name, "jagged spectrum: t10", score.onset_error(0.1))
            record(name, "jagged spectrum: t50", score.onset_error(0.5))

    ranges = [1.2, 30e6, 0.15], [2.5, 150e6, 0.3]
    columns = [
        ("rising and sinking", Wave(amplitude=w, droplets=n, dispersion=width))
        for w, n, width in random.uniform(*ranges, (12, 3))
    ]
    columns += [
        ("measured rain", sbrp.make_column("rainshaft", rain=rain, humidity=humidity))
        for name in (DISDROMETERS if MEASURED.exists() else ())
        for rain in [sbrp.read_spectrum(MEASURED / name, record="all")]
        for humidity in (1, 0.9)
    ]
    for kind, column in columns:
        nu = 1 / (3 * column.dispersion) ** 2 - 1
        schemes = [with_nu(sbrp.make_scheme(name), nu) for name in SCHEMES]
        for name, score in zip(SCHEMES, sbrp.compare(column, "hall", schemes).scores, strict=True):
            if score.reference.total_rain > 1e-3:
                record(name, f"{kind}: fallen rain", score.errors["total_rain"])
            if score.reference.mean_rain_path > 1e-7:
                record(name, f"{kind}: mean rain path", score.errors["mean_rain_path"])
    headings = {key: f"{key} ({len(it)})" for key, it in errors["multimoment"].items()}
    return skill_table({name: Skill.of(it, {}) for name, it in errors.items()}, headings)

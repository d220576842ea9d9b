"""Breakup: what it costs, where it settles, and how bins, particles and measurements compare."""

from pathlib import Path
from statistics import median

import numpy as np
from timing import spread, timed

import sbrp_core as sbrp
from sbrp_core.numerics._breakup import _prepared

ROOT = Path(__file__).parents[2]
HALL = sbrp.make_kernel("hall:breakup=true")
RAIN = sbrp.MarshallPalmer("54 mm/h")
CLOUD = sbrp.Gamma(1e-3, 10e-6)


def cost(_):
    yield "run", "method", "without, ms", "with, ms", "ratio", "the first, with its tables, ms"
    shaft = sbrp.make_column("rainshaft", rain=RAIN)
    for start, method in (RAIN, "lfm"), (CLOUD, "lfm"), (RAIN, "sb2006"), (shaft, "lfm"):
        sbrp.simulate(start, "hall", method, 60)  # for the imports
        _prepared.cache_clear()
        first = timed(sbrp.simulate, start, HALL, method)
        pairs = [
            [timed(sbrp.simulate, start, kernel, method) for kernel in ("hall", HALL)]
            for _ in range(3 if start is shaft else 9)
        ]
        times = [spread(each, 1e3) for each in zip(*pairs, strict=True)]
        ratio = median(breaking / plain for plain, breaking in pairs)
        yield str(start), method, *times, f"{ratio:.2f}", f"{1e3 * first:.0f}"


def _observed(run):
    """Means over the last 15 minutes."""
    series = run.rain_number, 1e3 * run.mass_weighted_diameter, run.reflectivity_dbz
    return [values[-30:].mean() for values in series]


def equilibrium(_):
    yield "solver", "raindrops per m³", "Dm, mm", "dBZ"
    for bins in 2, 4, 8, 16:
        solver = f"lfm:bins_per_doubling={bins},smallest=10um,largest=5mm"
        yield solver, *(f"{x:.4g}" for x in _observed(sbrp.simulate(RAIN, HALL, solver, 3600, 30)))
    solvers = [f"sdm:particles=8192,seed={seed}" for seed in range(16)]
    found = np.array([_observed(sbrp.simulate(RAIN, HALL, one, 3600, 30)) for one in solvers])
    errors = found.std(axis=0, ddof=1) / len(found) ** 0.5
    yield "sdm, 16 runs", *map("{:.4g} ± {:.2g}".format, found.mean(axis=0), errors)


def measured(_):
    """Draws the manual's figure, from two of CloudnetPy's test files if they lie in ../shared."""
    import matplotlib.pyplot as plt

    yield "spectrum", "mm/h", "g/m³", "drops per m³", "Dm, mm"
    folder = ROOT.parent / "shared" / "data" / "spectra"
    if not folder.is_dir():
        return
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True, layout="constrained")
    files = (
        ("Granada", "granada.dat", 2),
        ("Bucharest", "bucharest_0000000123_20231025221800.txt", 0),
    )
    for ax, (place, name, record) in zip(axes, files, strict=True):
        rain = sbrp.read_spectrum(folder / name, record=record)
        density = rain.bin_number / np.diff(2e3 * rain.edges)
        ax.stairs(np.where(density > 0, density, np.nan), 2e3 * rain.edges, label="measured")
        spectra = {place: rain}
        for label, kernel in ("with breakup", HALL), ("without", "hall"):
            spectra[label] = later = sbrp.simulate(rain, kernel, "lfm", 8 * 3600).spectra[-1]
            diameters = np.linspace(0.1, 6, 300)
            ax.plot(diameters, later.number_density(diameters / 1e3) / 1e3, label=f"8 h {label}")
        title = f"{place}, {3600 * rain.rain_rate:.1f} mm/h"
        ax.set(yscale="log", xlim=(0, 6), ylim=(0.01, 2e4), xlabel="diameter (mm)", title=title)
        for label, one in spectra.items():
            values = 3600 * one.rain_rate, 1e3 * one.water, one.number
            yield label, *(f"{x:.3g}" for x in (*values, 1e3 * one.mass_weighted_diameter))
    axes[0].set_ylabel("dN/dD (m⁻³ mm⁻¹)")
    axes[1].legend(frameon=False)
    figure.savefig(ROOT / "docs" / "images" / "breakup.png", dpi=100)

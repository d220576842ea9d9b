"""The calibrated closure's accuracy and cost: python tests/benchmarks/calibration.py [KERNEL...]

Each kernel is calibrated anew and judged on clouds that `calibrate` neither fits nor reports on.
"""

import argparse
import time

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.cli import print_table
from sbrp_solvers.closure._trajectories import Trajectory, integrate
from sbrp_solvers.closure.calibration import calibrate
from sbrp_solvers.fitting._reference import WATER, Cloud, solve
from sbrp_solvers.fitting._scores import Candidate, evaluate, percent
from sbrp_solvers.four_moment._calibrate import seifert_beheng

SEED = 40
THRESHOLD = 40e-6
HEADER = ("kernel", "measure", "value", "must reach", "aim for")


@attrs.frozen
class Sweeping(sbrp.CollisionKernel):
    """A user's own: geometric sweep-out, with made-up smooth laws for speed and efficiency."""

    def evaluate(self, x, y):
        radii = sbrp.drop_radius(x), sbrp.drop_radius(y)
        first, second = (9 * r**2 / (r**2 + 9e-4 * r + 7.5e-8) for r in radii)
        efficiency = 1 / (1 + (25e-6 / np.maximum(*radii)) ** 3)
        return np.pi * sum(radii) ** 2 * np.abs(first - second) * efficiency


KERNELS = ("long", "hall", "ayala-wang", "pinsky", "golovin", "sweeping")


def fresh_clouds(seed):
    random = np.random.default_rng(seed)

    def gammas(count, radius=None):
        radii = np.full(count, radius) if radius else random.uniform(8.5e-6, 15.5e-6, count)
        shapes = random.uniform(0, 4, count)
        return [sbrp.Gamma(WATER, r, nu) for r, nu in zip(radii, shapes, strict=True)]

    def lognormal(gamma):
        """One that is as wide in mass."""
        sigma = np.exp(np.sqrt(np.log1p(1 / (gamma.nu + 1))) / 3)
        return sbrp.Lognormal(WATER, gamma.radius, sigma)

    def drizzle():
        return sbrp.Gamma(WATER * 10 ** random.uniform(-2.7, -1.3), random.uniform(50e-6, 150e-6))

    spectra = {
        "gamma": gammas(40),
        "lognormal": [lognormal(gamma) for gamma in gammas(16)],
        "drizzle": [gamma + drizzle() for gamma in gammas(16)],
        **{f"{size} µm": gammas(5, size * 1e-6) for size in (7, 20, 26)},
    }
    return {
        group: [Cloud(spectrum, spectrum.cloud_nu(THRESHOLD), "beyond") for spectrum in members]
        for group, members in spectra.items()
    }


def errors(candidate, references):
    """[t10, t50, N_c, q_c, N_r or q_r, cloud]."""
    return np.abs([it.errors for it in evaluate(candidate, references)]).T


def told(candidate, nu):
    return candidate._replace(rates=lambda state, _: candidate.rates(state, nu))


def step_shifts(closure, references):
    """The shift in t10 at steps of 30 s, or of a tenth of t10 if that is less."""
    t10 = np.array([reference.trajectory(THRESHOLD).onsets(0.1) for reference in references])
    nu = np.array([reference.cloud.nu for reference in references])
    starts = np.stack([reference.trajectory(THRESHOLD).start for reference in references], axis=1)

    def onsets(dt):
        count = int(np.max(1.3 * t10 / dt)) + 2
        moments = integrate(lambda it: closure.rates(it, nu), starts, np.tile(dt, (count, 1)))
        paths = map(Trajectory.through, np.outer(dt, range(count + 1)), np.moveaxis(moments, -1, 0))
        return np.array([path.onsets(0.1) for path in paths])

    return np.abs(onsets(np.minimum(30, t10 / 10)) / onsets(t10 / 1000) - 1)


def spread(values):
    return f"{percent(np.median(values))} / {percent(values.max())}"


def measure_kernel(name, peer_seconds, seed=SEED):
    kernel = Sweeping() if name == "sweeping" else sbrp.make_kernel(name)
    began = time.process_time()
    calibration = calibrate(kernel)
    seconds = time.process_time() - began
    closure = Candidate(THRESHOLD, calibration.formula.rates, {})
    published = seifert_beheng({})
    refitted = seifert_beheng(calibration.skill["sb2001 refitted"].options)
    references = {
        group: solve(clouds, kernel, sbrp.make_solver(), THRESHOLD)
        for group, clouds in fresh_clouds(seed).items()
    }
    gamma = references.pop("gamma")
    t10, t50, cloud_number, _, rain_number, _ = errors(closure, gamma)
    rival = np.median(errors(refitted, gamma)[0])
    rows = [
        ("t10 error, median / worst", spread(t10), "2% / 6%", "0.5% / 2%"),
        ("t50 error, median / worst", spread(t50), "2% / 6%", "0.5% / 2%"),
        ("Nc at t50, median", percent(np.median(cloud_number)), "3%", "1%"),
        ("Nr at t50, median", percent(np.median(rain_number)), "10%", "3%"),
        (
            "median t10 error over refitted sb2001's",
            f"{np.median(t10) / rival:.2f} (of {percent(rival)})",
            *(("0.5", "0.2") if name in ("hall", "ayala-wang") else ("", "")),
        ),
        (
            "t10 shift at 30 s steps, worst",
            percent(step_shifts(closure, gamma).max()),
            "2%",
            "0.5%",
        ),
        ("CPU time in PyPartMC hours", f"{seconds / peer_seconds:.1f}", "30", "5"),
    ]
    unknown = told(closure, calibration.clouds.middle_nu), told(published, 1.0), gamma
    others = {"ν unknown": unknown} | {
        key: (closure, published, it) for key, it in references.items()
    }
    wider = closure._replace(rates=lambda state, nu: closure.rates(state, 0.7 * (nu + 1) - 1))
    others["lognormal with 0.7 (ν + 1)"] = wider, published, references["lognormal"]
    for group, (ours, theirs, members) in others.items():
        bar = f"sb2001: {spread(errors(theirs, members)[0])}"
        bars = ("", bar) if group.endswith("µm") else (bar, "")
        rows.append((f"t10 error, {group}", spread(errors(ours, members)[0]), *bars))
    return [(name, *row) for row in rows]


def measure(peer_seconds, kernels=KERNELS):
    """Rows under HEADER. `peer_seconds` is the CPU time of PyPartMC's one-hour run."""
    return [row for name in kernels for row in measure_kernel(name, peer_seconds)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kernels", nargs="*", default=KERNELS)
    parser.add_argument("--peer-seconds", type=float, default=4.0, help="PyPartMC's hour")
    arguments = parser.parse_args()
    print_table(HEADER, measure(arguments.peer_seconds, arguments.kernels), left=2)

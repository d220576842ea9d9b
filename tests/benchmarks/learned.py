"""`learned` and its rivals against the bins, with `hall`, in cases that were not fitted."""

import time
from pathlib import Path

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core._records.assumed import AssumedSpectra
from sbrp_core.numerics import advect, trace
from sbrp_solvers.closure.calibration import calibrate_learned
from sbrp_solvers.fitting._column_scores import with_nu
from sbrp_solvers.fitting._scores import Skill, percent, skill_table

SCHEMES = "learned", "multimoment", "sb2006", "kk2000:self_collection=true"
HALL, NU = sbrp.make_kernel("hall"), 16 / 9  # that of a dispersion of 0.2
LEAST_RAIN, LEAST_PATH = 1e-3, 1e-7  # kg/m2, as in a calibration's report
MEASURED = Path(__file__).parents[3] / "shared" / "data" / "spectra"
DISDROMETERS = (
    "bucharest_0000000123_20231025221800.txt",
    "RD-211231-181400.txt",
    "nasa_gv_mc3e_2dvd_test.txt",
    "sgpdisdrometerC1.b1.20110427.000000_test_jwd_b1.cdf",
)  # left out where they are absent


def made(name):
    return with_nu(sbrp.make_scheme(name), NU)


def in_a_ring(method, clouds, move):
    """The summed rain water and the highest dBZ after 360 steps of transport and collisions."""
    physics = sbrp.make_column("kid", falling=False).microphysics(method, HALL, 40e-6)
    rows = [physics.state_of(cloud) if cloud else 0 * physics.water for cloud in clouds]
    rows, ones = np.array(rows).T.copy(), np.ones(len(clouds))

    def step(rows):
        one = np.ones_like(rows[0])
        return physics.collide(physics.repair(rows) if physics.repair else rows, 5 * one, one)

    stepped = trace(step, len(rows)) if physics.traceable else step
    for _ in range(360):
        rows = stepped(move(rows))
    drops = physics.describe(rows, ones)
    drops = drops if isinstance(drops, sbrp.Spectra) else AssumedSpectra(drops, NU, in_column=False)
    return (physics.water * (1 - physics.in_cloud) @ rows).sum(), drops.reflectivity_dbz.max()


def advected(scheme, droplets, water, courant=0.3):
    """A quarter of the ring is a cloud whose water rises fourfold along it."""
    clouds = [sbrp.Gamma(q, number=droplets, nu=NU) for q in np.linspace(water / 4, water, 16)]
    return clouds + [None] * 48, lambda rows: advect(rows[:, None], courant, 0, scheme)[:, 0]


def mixed(share, first, second):
    """Two clouds, each given by its droplets and its water, fill half of the ring each."""
    clouds = [sbrp.Gamma(q, number=n, nu=NU) for n, q in (first, second) for _ in range(8)]
    return clouds, lambda x: x + share * (np.roll(x, 1, 1) + np.roll(x, -1, 1) - 2 * x)


def rings(_, schemes=SCHEMES):
    random = np.random.default_rng(21)
    cases = [
        advected(scheme, *np.exp(random.uniform(*np.log([[4e7, 5e-4, 0.1], [2.5e8, 1.2e-3, 0.5]]))))
        for scheme in ("wrf3", "wrf5", "monotone") * 4
    ]
    ranges = np.log([[0.01, 4e7, 6e-4, 1.5e8, 2e-4], [0.25, 1e8, 1.3e-3, 5e8, 8e-4]])
    cases += [mixed(k, pair[:2], pair[2:]) for k, *pair in np.exp(random.uniform(*ranges, (6, 5)))]
    bins = np.array([in_a_ring(sbrp.make_solver("lfm"), *case) for case in cases])
    yield f"{len(cases)} rings, median / worst", "factor in the rain", "where over 1e-12", "dBZ"
    for name in schemes:
        found = np.array([in_a_ring(made(name), *case) for case in cases])
        factors = np.exp(abs(np.log(found[:, 0] / bins[:, 0])))
        errors = factors, factors[bins[:, 0] > 1e-12], abs(found[:, 1] - bins[:, 1])
        yield name, *(f"{np.median(each):.3g} / {each.max():.3g}" for each in errors)


@attrs.frozen(kw_only=True)
class SeederFeeder(sbrp.Column):
    """Rain from an upper layer falls through clear air into a low cloud."""

    rain: sbrp.Spectrum

    def spectrum(self, height):
        if 300 < height < 1000:
            return sbrp.Gamma(1.2e-6 * (height - 300) + 1e-5, number=self.droplets, nu=NU)
        return self.rain if height > 2000 else None


@attrs.frozen(kw_only=True)
class Upslope(sbrp.Column):
    """Moist air rises slowly and steadily, as on a mountain's slope."""

    updraught: float

    def temperature(self, height):
        return 292 - 0.0065 * height

    def pressure(self, height):
        return 1e5 * np.exp(-height / 8500)

    def vapour(self, height):
        return 0.93 * self.saturation(height)

    def vertical_velocity(self, time):
        return self.updraught


def unseen_columns():
    make = sbrp.make_column
    for droplets, updraught, advection in (
        (60e6, 2.3, "wrf5"),
        (110e6, 2.7, "wrf3"),
        (180e6, 2.9, "monotone"),
    ):
        yield (
            "kid on a fixed grid",
            make("kid", droplets=droplets, updraught=updraught, advection=advection),
        )
        warm = {"updraught": 1.3 * updraught, "heating": True, "air_density": None}
        yield "kid in real air, heated", make("kid", droplets=droplets, **warm)
        yield "steady ascent", Upslope(top=2000, droplets=droplets, updraught=updraught / 6)
    for rate, droplets in (0.5, 80e6), (3, 400e6), (15, 200e6):
        rain = sbrp.MarshallPalmer(f"{rate} mm/h")
        yield "seeder and feeder", SeederFeeder(top=2800, droplets=droplets, rain=rain)
        yield (
            "steady shaft",
            make("rainshaft", rain=rain, steady=True, humidity=0.8, base=1500, depth=300),
        )
    for name in DISDROMETERS if MEASURED.exists() else ():
        rain = sbrp.read_spectrum(MEASURED / name, record="all")
        yield "measured rain", make("rainshaft", rain=rain, humidity=0.9)


def unseen_flows():
    make = sbrp.make_environment
    in_kid = {
        "mass_flux": 1,
        "surface_pressure": 1e5,
        "moist": False,
        "calm": 600,
        "relaxation": 300,
    }
    for droplets, advection in (
        (25e6, "monotone"),
        (50e6, "wrf5"),
        (110e6, "monotone"),
        (300e6, "wrf3"),
    ):
        options = {"droplets": droplets, "advection": advection}
        yield "stratocumulus", make("stratocumulus", spin_up=0, **in_kid, **options)
        yield "cumulus", make("cumulus", layer=125, **options)


def _table(cases, measures, schemes):
    errors = {name: {} for name in schemes}
    for kind, case in cases:
        scores = sbrp.compare(case, HALL, list(map(made, schemes))).scores
        for name, score in zip(schemes, scores, strict=True):
            for measure in measures:
                wet = score.reference.total_rain > LEAST_RAIN
                if score.reference.mean_rain_path > LEAST_PATH if "path" in measure else wet:
                    for key in f"{kind}: {measure}", f"all: {measure}":
                        errors[name].setdefault(key, []).append(score.errors[measure])
    headings = {key: f"{key} ({len(own)})" for key, own in sorted(errors[schemes[0]].items())}
    return skill_table({name: Skill.of(own, {}) for name, own in errors.items()}, headings)


def columns(_, schemes=SCHEMES):
    return _table(unseen_columns(), ("total_rain", "peak_rain"), schemes)


def flows(_, schemes=SCHEMES):
    return _table(unseen_flows(), ("total_rain", "mean_rain_path"), schemes)


def alone(_, schemes=SCHEMES):
    """The rain that has fallen when the bins have landed a third, and what 10 s evaporate."""
    errors = {name: ([], []) for name in schemes}
    for radius, mu in (180e-6, 2), (250e-6, 0.5), (350e-6, 4), (450e-6, 1.5), (600e-6, 3):
        shaft = {
            "rain": sbrp.GammaDiameter(5e-4, radius, mu),
            "base": 1500,
            "depth": 500,
            "collisions": False,
        }
        falling = sbrp.make_column("rainshaft", growth=False, **shaft)
        drying = sbrp.make_column("rainshaft", falling=False, humidity=0.8, **shaft)
        bins = sbrp.simulate(falling, HALL, "lfm", 1500, 10)
        seconds = float(np.interp(0.25 / 3, bins.accumulated_rain, bins.time))

        def results(method, falling=falling, drying=drying, seconds=seconds):
            run = sbrp.simulate(drying, HALL, method, 10, 10)
            water = (run.cloud_water + run.rain_water).sum(axis=1)
            return sbrp.simulate(falling, HALL, method, seconds).total_rain, 1 - water[1] / water[0]

        expected = results("lfm")
        for name, own in errors.items():
            for each, found, wanted in zip(own, results(made(name)), expected, strict=True):
                each.append(abs(found / wanted - 1))
    yield "five gamma distributions, median / worst", "sedimentation", "evaporation"
    for name, own in errors.items():
        yield name, *(f"{percent(np.median(each))} / {percent(max(each))}" for each in own)


def seeds(_):
    """The median errors in the reports of five fits, and their times."""
    for seed in range(5):
        began = time.perf_counter()
        median = calibrate_learned(HALL, seed=seed).skill["learned"].median
        if not seed:
            yield "seed", "s", *median
        yield str(seed), f"{time.perf_counter() - began:.0f}", *map(percent, median.values())

"""The exported schemes with eight moments, compiled and called routine by routine."""

import ctypes
import ctypes.util
import itertools
import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.air import growth_coefficient, saturation_mixing_ratio
from sbrp_core.numerics import ColumnModel
from sbrp_solvers.closure.export import export
from sbrp_solvers.export._source import c_header
from sbrp_solvers.learned._closure import SHIPPED, shipped
from sbrp_solvers.learned._moments import EIGHT_MOMENTS
from sbrp_solvers.learned._scheme import FormulaScheme

HOSTS = Path(__file__).with_name("hosts")
CLOSURE = "ayala-wang-varied"
KERNEL = sbrp.make_kernel("long")  # a formula has its own, and ignores this
THRESHOLD = 40e-6
# From the host's moments per m3 to SI.
TO_SI = float(sbrp.drop_mass(THRESHOLD)) ** np.array([0, 0, 0, 0, 1, 2, 5, 1])[:, None]
SETTINGS = [{"dissipation": 0.004, "pressure": 9.3e4}, {"dissipation": 0.3, "pressure": 6.1e4}]

STRICT = ["-O2", "-fopenmp", "-Wall", "-Wextra", "-pedantic", "-Werror"]
COMPILE = {
    "c": [
        "gcc",
        "-std=c99",
        "-fno-math-errno",
        *STRICT,
        "-Wconversion",
        "-Wdouble-promotion",
        "-Wshadow",
    ],
    "fortran": ["gfortran", "-std=f2008", *STRICT, "-ffpe-trap=invalid,zero,overflow"],
}
# The flags of invalid operations, division by zero and overflow.
EXCEPTIONS = {"x86_64": 0x0D, "aarch64": 0x07, "arm64": 0x07}.get(platform.machine(), 0)
LIBM = ctypes.CDLL(ctypes.util.find_library("m"))

OPTIONS = "dissipation pressure"
# The arguments after n, as the manual gives them.
ARGUMENTS = {
    "column": "dt dispersion heating droplets dz density pressure temperature vapour depleted "
    "moments condensed surface_rain dissipation",
    "start": "dispersion density moments",
    "repair": "density moments",
    "droplets": "updraught temperature pressure aerosol droplets",
    "activate": "dispersion number density moments condensed",
    "grow": "dt dispersion supersaturation temperature pressure density moments condensed "
    "dissipation",
    "condense": f"dispersion amount density moments condensed {OPTIONS}",
    "collide": f"dt density moments {OPTIONS}",
    "rates": f"density moments processes {OPTIONS}",
    "fall": f"dt dz density moments surface_rain {OPTIONS}",
    "fall_speeds": f"density moments speeds {OPTIONS}",
    "diagnose": "density moments effective_radius reflectivity",
}
DEFAULTS = {"dispersion": 0.2, "heating": 0, "density": 1, "temperature": 285, **SETTINGS[0]}
ROWS = {"moments": 8, "speeds": 8, "processes": 7, "aerosol": 16}


def run(command, folder, **options):
    if not shutil.which(command[0]) and os.environ.get("CI") != "true":
        pytest.skip(f"{command[0]} is absent")
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Compiled:
    """A library whose routines take keywords, and return all of their arrays."""

    def __init__(self, scheme, language, precision, folder):
        self.scheme, self.language, self.folder = scheme, language, folder
        # The tests' moments are in units of the separation mass. `learned` has 1/512 of it.
        self.units = (512.0 if scheme == "learned" else 1.0) ** np.c_[[0, 0, 0, 0, 1, 2, 5, 0]]
        self.dtype = np.dtype(np.float64 if precision == "double" else np.float32)
        self.source = export(CLOSURE, language, precision=precision, scheme=scheme)
        file = folder / ("closure.c" if language == "c" else "closure.f90")
        file.write_text(self.source)
        run([*COMPILE[language], "-fPIC", "-fopt-info-vec=vectorised.txt", "-c", file], folder)
        run([COMPILE[language][0], "-shared", "closure.o", "-lm", "-o", "closure.so"], folder)
        self._library = ctypes.CDLL(str(folder / "closure.so"))

    def __call__(self, routine, **given):
        n, real = given["moments"].shape[1], np.ctypeslib.as_ctypes_type(self.dtype)
        given["moments"] = given["moments"] * self.units
        in_c, arrays = self.language == "c", {}
        arguments = [ctypes.c_size_t(n) if in_c else ctypes.byref(ctypes.c_int(n))]
        for name in ARGUMENTS[routine].split():
            value = (DEFAULTS | given).get(name, np.nan)
            if name in ("dt", "dispersion", "heating"):
                arguments.append(real(value) if in_c else ctypes.byref(real(value)))
                continue
            shape = () if name == "surface_rain" else (ROWS[name], n) if name in ROWS else (n,)
            arrays[name] = np.full(shape, value, self.dtype)
            arguments.append(ctypes.c_void_p(arrays[name].ctypes.data))
        symbol = f"{'' if in_c else '__sbrp_closure_MOD_'}sbrp_closure_{routine}"
        LIBM.feclearexcept(EXCEPTIONS)
        getattr(self._library, symbol)(*arguments)
        assert not LIBM.fetestexcept(EXCEPTIONS), f"{routine} would have been trapped"
        assert all(np.isfinite(it).all() for it in arrays.values())
        found = {name: array.astype(float) for name, array in arrays.items()}
        return found | {"moments": found.get("moments", 0) / self.units}

    def in_python(self, setting):
        return FormulaScheme(formula=shipped(CLOSURE, self.scheme).formula, values=setting)


@pytest.fixture(scope="module", params=itertools.product(SHIPPED, COMPILE), ids="-".join)
def build(request):
    return request.param


@pytest.fixture(scope="module")
def double(build, tmp_path_factory):
    return Compiled(*build, "double", tmp_path_factory.mktemp("double"))


@pytest.fixture(scope="module")
def single(build, tmp_path_factory):
    return Compiled(*build, "single", tmp_path_factory.mktemp("single"))


@pytest.fixture(params=["double", "single"])
def either(request, double, single):
    return double if request.param == "double" else single


def moments_of(spectrum):
    state = sbrp.BulkState.from_spectrum(spectrum, THRESHOLD, extra=EIGHT_MOMENTS.extra)
    return np.c_[state.rows] / TO_SI


@pytest.fixture(scope="module")
def natural():
    """The moments of random spectra of cloud and rain."""
    random = np.random.default_rng(13)

    def between(low, high):
        return low * (high / low) ** random.random()

    spectra = (
        sbrp.Gamma(between(1e-6, 3e-3), between(3e-6, 25e-6), nu=between(1, 15) - 1)
        + sbrp.GammaDiameter(between(1e-9, 3e-3), between(5e-5, 1e-3), between(1, 8) - 1)
        for _ in range(150)
    )
    return np.hstack(list(map(moments_of, spectra)))


@pytest.fixture(scope="module")
def cells(natural):
    """Those, then the same with each moment wrong, and then mixes of degenerate moments."""
    random = np.random.default_rng(14)
    wrong = [
        natural * 10 ** random.normal(0, spread, natural.shape) for spread in (0.02, 0.2, 1, 3) * 2
    ]
    for it in wrong:
        it[[1, 3]] = np.minimum(it[[1, 3]], 2e-2)
    numbers, waters = [-1e-4, 0, 1e-20, 1e3, 1e9, 1e14], [-1e-12, 0, 1e-30, 2e-15, 1e-7, 2e-3]
    usual = np.transpose(list(itertools.product(numbers, waters, repeat=2)))
    extra = random.choice([-1e-3, 0, 1e-30, 1e-12, 1e-6, 1e-3, 1e4], (4, usual.shape[1]))
    return np.hstack([natural, *wrong, np.vstack([usual, extra]), np.zeros((8, 21))])


def air(moments):
    """A density and a setting of the kernel that differ from cell to cell."""
    cell = np.arange(moments.shape[1])
    options = {name: np.array([it[name] for it in SETTINGS])[cell % 2] for name in SETTINGS[0]}
    return {"density": np.array([1.0, 0.5, 0.8])[cell % 3], **options}


def in_python(library, function, moments):
    """`function(scheme, state)` for the `air` of each cell."""
    rows = moments * air(moments)["density"] * TO_SI
    state = sbrp.BulkState(*rows[:4], extra=dict(zip(EIGHT_MOMENTS.extra, rows[4:], strict=True)))
    even, odd = (np.array(function(library.in_python(it), state)) for it in SETTINGS)
    return np.where(np.arange(moments.shape[1]) % 2, odd, even)


def per_kg(rows):
    return rows / TO_SI / air(rows)["density"]


def microphysics(scheme):
    return scheme.prepare_column(sbrp.make_column("kid"), KERNEL, THRESHOLD)


def water(moments):
    return moments[1] + moments[3]


def assert_matches(found, expected, atol=1e-200):
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=atol)


@pytest.mark.parametrize("dt", [0, 1, 30, 60, 600])
def test_collisions_match_python(double, cells, natural, dt):
    if dt > 60:  # it goes in parts, which amplify rounding where moments are at their bounds
        cells = natural
    expected = in_python(double, lambda scheme, state: scheme.step(state, KERNEL, dt).rows, cells)
    assert_matches(
        double("collide", dt=dt, moments=cells, **air(cells))["moments"], per_kg(expected)
    )


def test_rates_match_python(double, cells):
    def rates(scheme, state):
        return attrs.astuple(scheme.rates(state, KERNEL))[:7]

    found = double("rates", moments=cells, **air(cells))["processes"]
    assert_matches(found * air(cells)["density"], in_python(double, rates, cells))


def test_fall_speeds_match_python_and_are_zero_in_an_empty_class(double, cells):
    def speeds(scheme, state):
        rows = np.array(scheme.realizable(state).rows)
        return microphysics(scheme).fall_speeds(rows) * (rows[[1, 1, 3, 3, 1, 1, 1, 3]] > 0)

    found = double("fall_speeds", moments=cells, **air(cells))["speeds"]
    assert_matches(found, in_python(double, speeds, cells))


@pytest.mark.parametrize("supersaturation", [0.01, -0.002, -0.012])
def test_growth_matches_python(double, cells, supersaturation):
    given = air(cells)
    growth = 2 * 5 * supersaturation * growth_coefficient(285.0, given["pressure"])

    def grown(scheme, state):
        rows = np.array(scheme.realizable(state).rows)
        return microphysics(scheme).grow(rows, np.where(growth > 0, 0.92, 1) * growth, 0.32 / 0.92)

    found = double("grow", dt=5, supersaturation=supersaturation, moments=cells, **given)
    assert_matches(found["moments"], per_kg(in_python(double, grown, cells)))
    np.testing.assert_allclose(
        found["condensed"], water(found["moments"]) - water(cells), atol=1e-16
    )


def test_evaporation_makes_no_large_droplets(double):
    radii, losses = np.geomspace(1e-6, 5e-6, 9), -np.geomspace(1e-4, 0.1, 30)
    clouds = np.hstack([moments_of(sbrp.Gamma(1e-8, r, nu=nu)) for r in radii for nu in (1, 20)])
    moments, supersaturation = np.repeat(clouds, len(losses), 1), np.tile(losses, clouds.shape[1])
    later = double("grow", dt=5, supersaturation=supersaturation, moments=moments)["moments"]
    # A droplet of the separation radius counts as much in the sixth moment as in the water.
    assert (later[6] < 1e-6 * moments[1]).all()
    assert (later[1] < 0.01 * moments[1]).any()


def test_repair_matches_python_and_leaves_real_spectra_alone(double, cells, natural):
    def mended(scheme, state):
        return microphysics(scheme).repair(np.array(state.rows))

    found = double("repair", moments=cells, **air(cells))["moments"]
    assert_matches(found[:, : natural.shape[1]], natural)
    assert_matches(found, per_kg(in_python(double, mended, cells)))
    # From a KiD column, where advection emptied the sixth moment at the cloud's base.
    left = np.c_[[1.10e-2 / TO_SI[4, 0], 3.25e-6, 0, 0, 9.43e-10, 8.87e-13, 0, 0]]
    assert double("repair", moments=left)["moments"][6, 0] < 1e-22


def test_starting_values_are_those_of_python_for_nu_of_one(double, natural):
    moments = np.vstack([natural[:4], np.zeros_like(natural[4:])])
    expected = double.in_python(SETTINGS[0]).step(sbrp.BulkState(*moments[:4]), KERNEL, 0).rows
    assert_matches(
        double("start", dispersion=18**-0.5, moments=moments)["moments"] * TO_SI, expected
    )


def test_activation_adds_a_gamma_distribution(double, natural):
    moments = np.hstack([natural, np.zeros((8, 3))])
    found = double("activate", dispersion=0.25, number=8e7, density=0.7, moments=moments)
    new = moments_of(sbrp.Gamma(number=8e7, radius=3e-6, nu=1 / 0.75**2 - 1))
    assert_matches(found["moments"], moments + new, atol=1e-40)
    np.testing.assert_allclose(found["condensed"], new[1, 0], rtol=1e-10)


@pytest.mark.parametrize("share", [0.3, 1e-3, -0.3, -1, -2])
def test_a_given_amount_is_condensed_exactly(double, natural, share):
    found = double("condense", amount=share * water(natural), moments=natural, **air(natural))
    np.testing.assert_allclose(found["condensed"], max(share, -1) * water(natural), rtol=1e-10)
    np.testing.assert_allclose(
        water(found["moments"]), max(1 + share, 0) * water(natural), rtol=1e-10
    )


@pytest.mark.parametrize("supersaturation", [0.005, -0.005])
def test_an_amount_does_what_the_supersaturation_that_gives_it_does(double, supersaturation):
    moments = moments_of(sbrp.Gamma(5e-4, 12e-6, nu=2) + sbrp.GammaDiameter(5e-4, 2e-4))
    grown = double("grow", dt=5, supersaturation=supersaturation, moments=moments)
    later = double("condense", amount=grown["condensed"], moments=moments)["moments"]
    assert abs(later[1, 0] / moments[1, 0] - 1) > 0.04
    np.testing.assert_allclose(later, grown["moments"], rtol=1e-4)


def test_effective_radius_and_reflectivity_are_those_of_the_spectrum(double):
    clouds = [sbrp.Gamma(5e-4, 9e-6, nu=nu) for nu in (0, 1, 8)] + [sbrp.Lognormal(1e-4, 6e-6, 1.3)]
    spectra = [it + sbrp.GammaDiameter(1e-4, 4e-4, 2) for it in clouds]
    moments = np.hstack([*map(moments_of, spectra), np.zeros((8, 1))])
    found = double("diagnose", density=0.8, moments=moments / 0.8)
    np.testing.assert_allclose(
        found["effective_radius"], [*(it.effective_radius for it in clouds), 0], rtol=0.015
    )
    assert_matches(
        found["reflectivity"], [*(10 ** (it.reflectivity_dbz / 10) for it in spectra), 0]
    )


class Still(sbrp.Column):
    """Cloud and rain that fill supersaturated air."""

    def vapour(self, height):
        return self.saturation(height) * (1.002 + 0.003 * np.sin(height / 70)) ** 2 + 2e-5

    def density(self, height):
        return 1.2 - height / 4000

    def spectrum(self, height):
        wave = 1.3 + np.sin(height / 90)
        return sbrp.Gamma(5e-4 * wave, 11e-6, nu=2) + sbrp.GammaDiameter(1e-4 * wave, 2e-4, 3)


def test_a_column_matches_the_column_of_python(double):
    setting = {"dissipation": 0.02, "pressure": 101325.0}
    column, steps = Still(top=800, dt=2, droplets=200e6), 4
    model = ColumnModel(
        column, KERNEL, double.in_python(setting).prepare_column(column, KERNEL, THRESHOLD)
    )
    evolution = model.evolution()
    expected = evolution.advance(evolution.start.copy(), steps * 2.0)
    density = model.forcing(2.0)[0, 1]
    state = {"moments": model.start[:8] / TO_SI, "vapour": model.start[8], "depleted": 0}
    given = {"dt": 2, "droplets": 200e6, "dz": model.air_mass / density, "temperature": 288.15}
    fallen = 0
    for _ in range(steps):
        found = double("column", density=density, **given, **state, **setting)
        if double.scheme == "learned":  # whose nuclei return, as a column's do not
            found["depleted"] *= np.exp(2 / 600)
        state, fallen = {name: found[name] for name in state}, fallen + found["surface_rain"]
    np.testing.assert_allclose(state["moments"], expected[:8] / TO_SI, 1e-10, atol=1e-25)
    assert_matches(state["vapour"], expected[8])
    assert_matches(fallen, model.air_mass * expected[10].sum())


def columns_of(cells, levels=43):
    """The cells, shuffled into columns of uneven layers with air that is dry to supersaturated."""
    random = np.random.default_rng(15)
    for part in np.array_split(random.permutation(cells.T), len(cells.T) // levels):
        temperature, pressure = random.uniform([250, 5e4], [305, 1.05e5], (levels, 2)).T
        humidity = random.choice([0, 0.5, 0.999, 1.001, 1.2], levels)
        yield {
            "droplets": random.choice([0, 1e7, 1e9], levels),
            "dz": random.uniform(20, 300, levels),
            "density": pressure / (287 * temperature),
            "pressure": pressure,
            "temperature": temperature,
            "vapour": humidity * saturation_mixing_ratio(temperature, pressure),
            "depleted": random.choice([-1, 0, 1e8], levels),
            "moments": part[:levels].T,
        }


@pytest.mark.parametrize("dt", [0, 3, 200])
def test_a_column_conserves_water_and_energy_and_stays_positive(either, cells, dt):
    tolerance = 1e-12 if either.dtype == float else 2e-5
    for given in itertools.islice(columns_of(cells), 12):
        found = either("column", dt=dt, heating=2500, **given)
        mass = given["density"] * given["dz"]
        before, after = (mass @ (it["vapour"] + water(it["moments"])) for it in (given, found))
        assert after + found["surface_rain"] == pytest.approx(before, rel=tolerance, abs=2e-8)
        taken, warming = (
            given["vapour"] - found["vapour"],
            found["temperature"] - given["temperature"],
        )
        np.testing.assert_allclose(found["condensed"], taken, atol=0.03 * tolerance)
        np.testing.assert_allclose(warming, 2500 * taken, atol=300 * tolerance)
        assert min(found["moments"].min(), found["vapour"].min(), found["surface_rain"]) >= 0


def test_latent_heating_ends_at_saturation_without_overshoot(double):
    temperature, pressure = np.array([270.0, 285.0, 303.0]), 9e4
    vapour = 1.05 * saturation_mixing_ratio(temperature, pressure)
    given = {"droplets": 3e8, "dz": 1e6, "pressure": pressure, "heating": 2490, "dt": 10}
    state = {
        "temperature": temperature,
        "vapour": vapour,
        "depleted": 0,
        "moments": np.zeros((8, 3)),
    }
    for _ in range(8):
        found = double("column", **given, **state)
        state = {name: found[name] for name in state}
        humidity = state["vapour"] / saturation_mixing_ratio(state["temperature"], pressure)
        assert humidity.min() > 0.998
    np.testing.assert_allclose(humidity, 1, atol=1e-5)


def test_no_cloud_forms_where_water_would_boil(either):
    air = {"temperature": 270, "pressure": np.geomspace(1, 3000, 40), "vapour": 3e-6}
    found = either(
        "column", dt=10, droplets=1e8, dz=500, depleted=0, moments=np.zeros((8, 40)), **air
    )
    assert not found["moments"].any()


@pytest.mark.parametrize("dt", [5, 3000])
def test_rain_falls_through_uneven_layers_at_its_speed(double, dt):
    dz, density = np.tile([20.0, 35.0], 40), np.linspace(1.2, 0.9, 80)
    moments = moments_of(sbrp.GammaDiameter(1e-3, 5e-4, 8)) * np.ones(80) / density
    moments[[0, 1, 4, 5, 6]] = 0
    found = double("fall", dt=dt, dz=dz, density=density, moments=moments)
    speed = double("fall_speeds", density=density, moments=moments)["speeds"][3, 0]
    fallen = 1e-3 * min(speed * dt, dz.sum())
    assert found["surface_rain"] == pytest.approx(fallen, rel=1e-4)
    assert found["moments"][3] @ (density * dz) + found["surface_rain"] == pytest.approx(
        1e-3 * dz.sum(), rel=1e-8
    )


@pytest.mark.parametrize("dt", [0, 10, 1800])
def test_no_routine_raises_an_exception_or_gives_a_negative(either, cells, dt):
    random = np.random.default_rng(dt)
    count = cells.shape[1]
    given = air(cells) | {
        "dt": dt,
        "dispersion": {0: 0.2, 10: 0.02, 1800: 0.4}[dt],
        "number": random.choice([-1, 0, 1e-3, 1e8, 1e11], count),
        "supersaturation": random.choice([-1, -1e-3, 0, 1e-3, 0.05, 1], count),
        "amount": random.choice([-1, -1e-4, 0, 1e-9, 1e-4, 1e-2], count),
    }
    for routine in sorted(set(ARGUMENTS) - {"column", "fall", "droplets"}):
        found = either(routine, moments=cells, **given)
        results = {"speeds", "processes", "effective_radius", "reflectivity"} & set(found)
        assert min(found[it].min() for it in results or ["moments"]) >= 0, routine


@pytest.mark.parametrize("routine", ["grow", "condense"])
@pytest.mark.parametrize(
    "spectrum", [sbrp.GammaDiameter(1e-3, 288e-6, 2), sbrp.Gamma(1e-3, 12e-6, 2)], ids=str
)
def test_one_long_step_evaporates_as_many_short_ones_do(double, routine, spectrum):
    seconds = 400 if spectrum.radius > 1e-4 else 1.5
    found = []
    for steps in 1, 1000:
        moments, given = moments_of(spectrum), {"dt": seconds / steps, "amount": -5e-4 / steps}
        for _ in range(steps):
            moments = double(routine, moments=moments, supersaturation=-0.2, **given)["moments"]
        # In short steps `learned` keeps too many of the droplets that raindrops shrink to.
        droplets = moments[0, 0] * (double.scheme != "learned" or spectrum.radius < 1e-4)
        found.append([droplets + moments[2, 0], water(moments)[0], moments[4, 0] + moments[7, 0]])
    assert 0.2e-3 < found[1][1] < 0.7e-3
    np.testing.assert_allclose(*found, rtol=0.05)


def saturated(levels=1, temperature=285.0, pressure=85000.0):
    """The arguments of a column in which nothing condenses or falls out."""
    vapour = saturation_mixing_ratio(temperature, pressure)
    air = {"temperature": temperature, "pressure": pressure, "vapour": vapour, "heating": 2490}
    return {
        "dt": 1,
        "droplets": 1e8,
        "dz": 1e6,
        "depleted": 0,
        "moments": np.zeros((8, levels)),
        **air,
    }


def test_water_without_a_number_is_an_ordinary_cloud_or_rain(either):
    given = saturated(3) | {"droplets": np.array([1e8, 3e8, 1e8])}
    given["moments"][1, :2], given["moments"][3, 2] = 6e-4, 1e-3
    later = either("column", **given)["moments"]
    radii = sbrp.drop_radius(later[1, :2] / later[0, :2])
    np.testing.assert_allclose(radii, sbrp.drop_radius(6e-4 / given["droplets"][:2]), rtol=0.01)
    slope = (np.pi * 1000 * 8e6 / 1e-3) ** 0.25  # of Marshall and Palmer's spectrum
    assert later[2, 2] == pytest.approx(8e6 / slope, rel=0.02)
    seen = either("diagnose", moments=given["moments"])
    assert 11e-6 < seen["effective_radius"][0] < 13e-6
    assert 35 < 10 * np.log10(seen["reflectivity"][2]) < 10 * np.log10(8e24 * 720 / slope**7)
    assert 3 < either("fall_speeds", moments=given["moments"])["speeds"][3, 2] < 6


def test_numbers_without_water_vanish_and_the_vapour_makes_up_negative_water(double):
    given = saturated(2) | {"vapour": 5e-3}
    given["moments"][[1, 3], 0], given["moments"][[0, 2, 4, 7], 1] = (-2e-5, 5e-6), 1e3
    found = double("column", **given)
    assert not found["moments"].any()
    np.testing.assert_allclose(found["vapour"], [5e-3 - 1.5e-5, 5e-3], rtol=1e-12)
    np.testing.assert_allclose(found["temperature"], [285 + 2490 * 1.5e-5, 285], rtol=1e-12)


def test_a_cloud_does_not_drift_in_a_day_in_single_precision(single):
    state = saturated(temperature=297.5) | {"dt": 86400 / 24, "droplets": 3e8, "dz": 1e9}
    state["moments"][:2, 0] = 3e8, 5e-5
    start = dict(state)
    for _ in range(24):
        found = single("column", **state)
        state |= {name: found[name] for name in ("moments", "vapour", "temperature", "depleted")}
    gained = water(state["moments"])[0] - 5e-5
    assert abs(gained) < 1e-7
    assert start["vapour"] - state["vapour"][0] == pytest.approx(gained, abs=2e-8)
    assert state["temperature"][0] - 297.5 == pytest.approx(2490 * gained, abs=1e-4)


@pytest.mark.parametrize(
    "cloud",
    [
        sbrp.GammaDiameter(3e-4, 5e-6, 0),
        sbrp.Gamma(2e-4, 4e-6, nu=1) + sbrp.Gamma(2e-4, 12e-6, nu=3),
        sbrp.Lognormal(1e-4, 6e-6, 1.6),
    ],
    ids=str,
)
def test_the_effective_radius_of_wide_and_two_peaked_clouds(double, cloud):
    found = double("diagnose", moments=moments_of(cloud))["effective_radius"]
    assert found[0] == pytest.approx(cloud.effective_radius, rel=0.05)


def test_it_compiles_for_openacc_and_has_no_array_of_the_hosts_size(double):
    compiler, *flags = (flag for flag in COMPILE[double.language] if flag != "-fopenmp")
    file = next(double.folder.glob("closure.[cf]*"))
    run(
        [
            compiler,
            *flags,
            "-fopenacc",
            "-Wvla" * (compiler == "gcc") or "-O0",
            "-fsyntax-only",
            file,
        ],
        double.folder,
    )
    assert double.source.count("declare target") > 1
    assert not {"malloc", "free"} & set(run(["nm", "-u", "closure.o"], double.folder).split())


def test_cpp_can_include_the_header_and_link(double):
    if double.language == "c":
        (double.folder / "closure.h").write_text(c_header(double.source))
        body = (
            "double one = 1, m[8] = {0, 1e-3}; sbrp_closure_repair(1, &one, m); return m[0] < 1e7;"
        )
        (double.folder / "host.cpp").write_text(f'#include "closure.h"\nint main() {{ {body} }}')
        run(
            ["g++", "-fopenmp", "-Wall", "-Werror", "host.cpp", "closure.o", "-o", "cpp"],
            double.folder,
        )
        run([double.folder / "cpp"], double.folder)


def test_single_precision_is_close(single, double, natural):
    given = {"moments": natural, "dt": 10, "supersaturation": 0.002, **air(natural)}
    for routine, result in [("collide", "moments"), ("grow", "moments"), ("fall_speeds", "speeds")]:
        found, expected = (it(routine, **given)[result] for it in (single, double))
        np.testing.assert_allclose(found, expected, rtol=1e-4, err_msg=routine)


def body_of(lines, loop):
    inside = itertools.takewhile(
        lambda line: line.strip() not in ("end do", "}"), lines[loop + 1 :]
    )
    return " ".join(inside)


def test_the_loops_over_a_block_vectorise(double):
    version = run([COMPILE[double.language][0], "-dumpversion"], double.folder)
    if int(version.split(".")[0]) < 12:
        pytest.skip("this compiler does not vectorise at -O2")
    report = (double.folder / "vectorised.txt").read_text()
    vectorised = set(map(int, re.findall(r":(\d+):\d+: optimized: loop vectorized", report)))
    lines = double.source.splitlines()
    first = next(at for at, line in enumerate(lines) if "The formulas, on a block" in line)
    loops = [
        at + 1
        for at, line in enumerate(lines)
        if at > first and re.match(r" +(do i =|for \(int i.*\{)", line)
        if not re.search(r"aint|trunc|erfc", lines[at + 1])  # a count of steps, and activation
        if re.search(
            r" [-+*/] |m(ax|in)\(|larger|smaller|merge|choose", body_of(lines, at)
        )  # no copy
    ]
    assert len(loops) > 100
    assert [it for it in loops if vectorised.isdisjoint({it, it + 1})] == []


@pytest.mark.parametrize("modes", [0, 1, 4])
def test_droplets_are_those_that_python_activates(either, modes):
    kinds = [
        (3e8, 3e-8, 1.6, 0.61),
        (1e7, 2.5e-7, 2, 1.28),
        (2e9, 2e-8, 1, 0.3),
        (1e6, 1e-6, 1.8, 0),
    ]
    air = {
        "updraught": np.append([-1, 0], np.geomspace(0.01, 20, 35)),
        "temperature": np.linspace(300, 265, 37),
        "pressure": np.linspace(1e5, 6e4, 37),
    }
    rows = np.zeros((16, 1))
    rows[: 4 * modes, 0] = np.ravel(kinds[:modes])
    found = either("droplets", moments=np.zeros((8, 37)), aerosol=rows, **air)["droplets"]
    expected = 0
    if aerosol := sum(sbrp.Aerosol(*kind) for kind in kinds[:modes]):
        law = sbrp.make_column("kid", aerosol=aerosol, activation="arg2000").activation
        expected = law.droplets(aerosol, **air)
    # An unused mode counts as a thousandth of a particle in a cubic metre.
    assert found == pytest.approx(expected, rel=1e-8 if either.dtype == float else 2e-4, abs=0.01)


def test_threads_with_traps_on_give_what_one_call_after_another_gives(either, cells):
    columns = list(columns_of(cells))
    rows = [*ARGUMENTS["column"].split()[3:12]]

    def stacked(column):
        column = column | {"moments": column["moments"] * either.units}
        return np.vstack(
            [*(column.get(it, 0 * column["dz"]) for it in rows), np.full((2, 43), 0.004)]
        )

    np.array(list(map(stacked, columns)), either.dtype).tofile(either.folder / "columns.bin")
    flags = [f"-DCOLUMNS={len(columns)}", "-DLEVELS=43", "-I.", "closure.o", "-lm", "-o", "threads"]
    if either.language == "c":
        (either.folder / "interface.h").write_text(c_header(either.source))
        host = [HOSTS / "threads.c", f"-DREAL={'double' if either.dtype == float else 'float'}"]
    else:
        host = ["-cpp", HOSTS / "threads.f90"]
    run([*COMPILE[either.language], *host, *flags], either.folder)
    run([either.folder / "threads"], either.folder)
    found = np.fromfile(either.folder / "columns.bin", either.dtype).reshape(len(columns), 18, 43)
    expected = [stacked(either("column", dt=25, heating=2500, **it)) for it in columns]
    np.testing.assert_array_equal(found[:, :16], np.array(expected)[:, :16])

"""The exported multimoment scheme in hosts: a kinematic model, KiD's interface and CCPP's."""

import functools
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import sbrp_core as sbrp
import sbrp_solvers.columns
from sbrp_core.air import saturation_mixing_ratio
from sbrp_core.cli._main import main
from sbrp_solvers.export._ccpp import _units

HOSTS = Path(__file__).with_name("hosts")
STRICT = ["-std=f2008", "-O1", "-fopenmp", "-Wall", "-Wextra", "-pedantic", "-Werror"]
TRAPS = ["-ffpe-trap=invalid,zero,overflow", "-finit-real=snan"]
DROPLETS, STEPS = (50e6, 150e6, 300e6), (2, 10, 30)


def sbrp_export(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["export", *map(str, arguments)])
    return stop.value.code


def fortran(folder, *files, text=None):
    """Compile these, and with a `text` for its input also run the program."""
    if not shutil.which("gfortran") and os.environ.get("CI") != "true":
        pytest.skip("gfortran is absent")
    commands = [["gfortran", *STRICT, *TRAPS, *files], *[[folder / "a.out"]] * (text is not None)]
    for command in commands:
        done = subprocess.run(command, cwd=folder, input=text, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), float)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the scheme for `hall`, compiled."""
    folder = tmp_path_factory.mktemp("hosts")
    output = ["--name", "warm_rain", "--output", folder / "warm_rain", "--host", "kid"]
    assert not sbrp_export("hall", "--scheme", "multimoment", *output)
    fortran(folder, "-O2", "-c", "warm_rain.f90")
    return folder


@pytest.fixture(scope="module")
def kid(folder):
    """The host's fallen rain, onset and error in the budget, by droplets and step."""
    profile = Path(sbrp_solvers.columns.__file__).with_name("kid-profile.csv")
    np.savetxt(folder / "profile.txt", np.loadtxt(profile, delimiter=","))
    cases = [(droplets, dt) for droplets in DROPLETS for dt in STEPS]
    text = "\n".join(f"{droplets} {dt}" for droplets, dt in cases)
    found = fortran(folder, "warm_rain.o", HOSTS / "kid.f90", text=text)
    return dict(zip(cases, found.reshape(-1, 3), strict=True))


@functools.cache
def in_bins(droplets):
    return sbrp.simulate(sbrp.make_column("kid", droplets=droplets), "hall", "lfm")


@pytest.mark.parametrize("droplets", DROPLETS)
def test_kid_conserves_water_and_rains_when_the_bins_do(kid, droplets):
    for dt in STEPS:
        _, onset, missing = kid[droplets, dt]
        assert abs(missing) < 1e-10
        assert onset == pytest.approx(in_bins(droplets).onset(), rel=0.05)


# At 300 per cm3 rain starts in the last five minutes, so a delay of 1 % takes a tenth of it.
@pytest.mark.parametrize("droplets", DROPLETS)
def test_kid_rains_as_much_as_the_bins(kid, droplets):
    for dt in STEPS:
        assert kid[droplets, dt][0] == pytest.approx(in_bins(droplets).total_rain, rel=0.1)


@pytest.mark.parametrize("droplets", DROPLETS)
def test_kid_rains_as_much_at_long_steps(kid, droplets):
    totals = [kid[droplets, dt][0] for dt in STEPS]
    assert max(totals) < 1.05 * min(totals)


@pytest.mark.parametrize(("scheme", "stored"), [("learned", 1e6), ("multimoment", 1e12)])
def test_the_interface_for_kid_returns_the_tendencies(tmp_path, scheme, stored):
    output = ["--name", "warm_rain", "--output", tmp_path / "warm_rain", "--host", "kid"]
    assert not sbrp_export("hall", "--scheme", scheme, *output)
    fortran(tmp_path, "-O0", "-c", "warm_rain.f90")
    interface = (tmp_path / "mphys_warm_rain.f90").read_text()
    modules, program = (HOSTS / "kid_model.f90").read_text().split("program one_step", 1)
    (tmp_path / "all.f90").write_text(f"{modules}{interface}program one_step{program}")
    found = fortran(tmp_path, "warm_rain.o", "all.f90", text=f"T {stored}")
    gained, fallen, droplets, depleted, heating, _ = found
    assert fallen > 1e-4
    assert gained == pytest.approx(-fallen, rel=1e-10)
    if scheme == "learned":  # its nuclei start to return within the step that takes them
        depleted *= np.exp(2 / 600)
    assert (droplets + depleted, heating) == pytest.approx((50e6, 2488.6), rel=1e-6)
    assert 0 < depleted < 0.01 * droplets

    # Without sedimentation no droplets reach the clear air, so its nuclei only return.
    gained, fallen, *_, returned = fortran(tmp_path, "warm_rain.o", "all.f90", text=f"F {stored}")
    assert (gained, fallen) == pytest.approx((0, 0), abs=1e-14)
    assert returned == pytest.approx(1 / 600, rel=0.01)


def metadata(path):
    """Each argument's properties."""
    entries = re.findall(r"^\[(\w+)\]\n((?:  .*\n)+)", path.read_text(), re.MULTILINE)
    return {name: dict(re.findall(r"(\w+) = (.*)", lines)) for name, lines in entries}


def ccpp_files(folder, *flags, closure="hall"):
    output = ["--name", "warm_rain", "--output", folder / "rain.f90", "--host", "ccpp"]
    assert not sbrp_export(closure, "--scheme", "multimoment", *output, *flags)
    return folder / "rain_ccpp.F90", folder / "rain_ccpp.meta"


@pytest.mark.parametrize(
    ("unit", "written"), [("m^2 s^-3", "m2 s-3"), ("m**2/s**3", "m2 s-3"), ("µm", "um"), ("", "1")]
)
def test_the_metadata_takes_a_unit_in_any_spelling(unit, written):
    assert _units(unit) == written


def test_the_metadata_describes_the_wrappers_arguments_in_order(tmp_path):
    names = ["--standard-names", "UFS", "--standard-names", "qc=cloud_water"]
    wrapper, meta = ccpp_files(tmp_path, *names, closure="ayala-wang-varied")
    source, arguments = wrapper.read_text(), metadata(meta)
    assert "!> \\section arg_table_rain_ccpp_run Argument Table" in source
    assert "name = rain_ccpp\n  type = scheme\n  dependencies = rain.f90" in meta.read_text()
    signature = re.search(r"subroutine rain_ccpp_run\((.*?)\)", source, re.DOTALL)[1]
    assert re.findall(r"\w+", signature) == list(arguments)
    for name, it in arguments.items():
        kind = f"({it['kind']})" if "kind" in it else ""
        shape = re.sub(r"\w+", ":", it["dimensions"]).replace("()", "")
        assert f"{it['type']}{kind}, intent({it['intent']}) :: {name}{shape}" in source
    assert arguments["qc"]["standard_name"] == "cloud_water"
    assert arguments["nr"]["standard_name"] == "mass_number_concentration_of_rain_of_new_state"
    assert arguments["dissipation"]["units"] == "m2 s-3"
    (tmp_path / "machine.f90").write_text(KINDS.format("machine").replace("8", "4"))
    fortran(tmp_path, "-fsyntax-only", "machine.f90", "rain.f90", wrapper)


KINDS = "module {}\n  integer, parameter :: kind_phys = 8\nend module\n"
CCPP_HOST = """
program host
  use rain_ccpp
  implicit none
  real(8) :: x(2, 5, 14), rain(2)
  character(80) :: message
  integer :: code, try
  read(*, *) x
  do try = 1, 2
    call rain_ccpp_run(2, 5, 60d0, 9.81d0, 287d0, 461.5d0, 1004d0, 2.5d6, 0.2d0 * try**2, &
      x(:, :, 1), x(:, :, 2), x(:, :, 3), x(:, :, 4), x(:, :, 5), x(:, :, 6), x(:, :, 7), &
      x(:, :, 8), x(:, :, 9), x(:, :, 10), x(:, :, 11), x(:, :, 12), x(:, :, 13), x(:, :, 14), &
      rain, message, code)
    if (try == 1) print *, x, rain
    print *, code
  end do
end program
"""


@pytest.mark.parametrize(("host", "kinds"), [("cam-sima", "ccpp_kinds"), ("ufs", "machine")])
def test_the_wrapper_conserves_water_and_energy_with_levels_in_either_order(folder, host, kinds):
    wrapper, _ = ccpp_files(folder, "--standard-names", host)
    (folder / "kinds.f90").write_text(KINDS.format(kinds))
    (folder / "host.f90").write_text(CCPP_HOST)
    pressure, thickness = np.linspace(1e5, 9e4, 5), np.linspace(1500, 3500, 5)
    ratio = saturation_mixing_ratio(288.0, pressure)
    saturated = ratio / (1 + ratio) if host == "ufs" else ratio
    usual = [1e8, pressure, thickness, 288, saturated * [0.9, 1, 1, 1.005, 1], 1e8, 1e-3, 2e3, 5e-4]
    start = np.array(np.broadcast_arrays(*usual, *[0] * 5))
    text = " ".join(map(str, np.stack([start, start[:, ::-1]], axis=-1).ravel()))
    *found, rain, flipped_rain, good, bad = fortran(
        folder, "warm_rain.o", "kinds.f90", wrapper, "host.f90", text=text
    )
    later, flipped = np.reshape(found, (14, 5, 2)).transpose(2, 0, 1)
    assert (good, bad, flipped_rain) == (0, 1, rain)
    np.testing.assert_array_equal(flipped[:, ::-1], later)
    fallen = 1000 * rain * (1 if host == "ufs" else 60)
    assert fallen > 0.05
    assert (start - later)[[4, 6, 8]].sum(axis=0) @ thickness / 9.81 == pytest.approx(fallen, 1e-10)
    dry = 1 - start[4] if host == "ufs" else 1
    np.testing.assert_allclose(later[3] - 288, 2.5e6 / 1004 * (start - later)[4] / dry, atol=1e-10)
    # Saturated air neither condenses nor evaporates, and its droplets have the shape of nu = 16/9.
    assert later[4, 2] == pytest.approx(start[4, 2], rel=1e-4)
    width = later[9, 4] * later[5, 4] * sbrp.drop_mass(40e-6) / later[6, 4] ** 2
    assert width == pytest.approx(1.36, rel=0.02)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("hall --host ccpp", "Add --scheme learned"),
        ("pinsky --scheme multimoment", "make a file with `sbrp calibrate`"),
        ("hall --host wrf", "Choose ccpp"),
        ("hall --scheme sb2006", "calibrated, multimoment, learned"),
        ("hall --standard-names ufs", "is for --host ccpp"),
        ("ayala-wang-varied --scheme calibrated", "one of scheme multimoment"),
        ("ayala-wang-varied --name process", "'process_rates' for something else"),
        ("ayala-wang-varied --host ccpp --language c", "for Fortran"),
        ("ayala-wang-varied --host ccpp --output 2.f90", "named after the output"),
        ("ayala-wang-varied --host ccpp --standard-names gfs", "cam-sima and ufs"),
        ("ayala-wang-varied --host ccpp --standard-names qi=ice", "No argument 'qi'"),
        ("ayala-wang-varied --host ccpp --standard-names qc=a-b", "no standard name"),
        ("ayala-wang-varied --host ccpp --standard-names qc=air_pressure", "same standard name"),
    ],
)
def test_a_mistake_gets_its_remedy_and_writes_nothing(
    flags, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    assert sbrp_export(*flags.split()) == 1
    assert message in " ".join(capsys.readouterr().err.split())
    assert not list(tmp_path.iterdir())

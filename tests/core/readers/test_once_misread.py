"""Made-up files in real layouts that a release misread or refused, and others of their kinds."""

import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core._readers.spectra import datasets

DATA = Path(__file__).parents[2] / "data"
MISREAD = DATA / "misread"
RAIN_A, RAIN_B = (711.0, 0.14166e-3), (273.5, 0.03946e-3)
DENSITY = [1000, 300, 90, 25, 6, 1]  # of rain A
CUT = (MISREAD / "parsivel_cut_start.txt").read_text()
FIELD_90 = CUT.splitlines()[-1]


def amounts(spectrum):
    return pytest.approx((spectrum.number, spectrum.water), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("empty_log10_unit.nc", {"unit": "log10(m-3 mm-1)"}, RAIN_A),
        ("one_variable_a_bin.nc", {"record": 0}, (2e8, 0.41934e-3)),
        ("parsivel_cut_start.txt", {"record": "10:01"}, RAIN_B),
        ("parsivel_no_echo.txt", {}, (7.697, 6.184e-7)),
    ],
)
def test_files_that_read_in_silence(name, options, right):
    assert amounts(sbrp.read_spectrum(MISREAD / name, **options)) == right


@pytest.mark.parametrize(
    ("name", "warning", "right"),
    [
        ("valid_max.nc", "fill value", RAIN_A),
        ("unwritten_bins.nc", "fill value", RAIN_A),
        ("parsivel_large_class.csv", "over 20 mm", RAIN_B),
        ("parsivel_cut_start.txt", "left out of the mean", RAIN_B),
    ],
)
def test_files_that_read_with_a_warning(name, warning, right):
    with pytest.warns(sbrp.SbrpWarning, match=warning):
        assert amounts(sbrp.read_spectrum(MISREAD / name, record="all")) == right


def rain_a(path, kind="f4", last=None, others=(), **attributes):
    """With an empty bin, and then one whose stored value is `last` or was never written."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("diameter", 8)
        sizes = file.createVariable("diameter", "f8", ("diameter",))
        sizes[:], sizes.units = np.arange(0.25, 4, 0.5), "mm"
        variable = file.createVariable("number_concentration", kind, ("diameter",))
        variable.setncatts({"units": "m-3 mm-1", **attributes})
        variable[:7] = [*DENSITY, 0]
        variable.set_auto_maskandscale(False)
        if last is not None:
            variable[7] = last
        for name, unit, value in others:
            total = file.createVariable(name, "f4")
            total[...], total.units = value, unit
    return path


@pytest.mark.parametrize(
    "marks",
    [
        {"last": -5, "valid_min": 0.0},
        {"last": 7e4, "valid_range": [0, 5e4]},
        {"last": 77, "missing_value": 77.0},
        {"kind": "i4"},
        {"kind": "u2", "scale_factor": 0.5},
        {"kind": "i2", "last": 3000, "scale_factor": 0.5, "valid_max": np.int16(2000)},
        {"kind": "i2", "last": 3000, "scale_factor": 0.5, "valid_max": 1000.0},
    ],
    ids=str,
)
def test_each_of_cfs_marks_for_a_missing_value(marks, tmp_path):
    path = rain_a(tmp_path / "rain.nc", **marks)
    assert amounts(sbrp.read_spectrum(path)) == RAIN_A
    assert amounts(sbrp.read_spectrum(xr.load_dataset(path))) == RAIN_A


def test_only_the_library_can_call_a_file_damaged(monkeypatch):
    with pytest.raises(sbrp.InputError, match="give theirs, such as unit="):
        sbrp.read_spectrum(MISREAD / "empty_log10_unit.nc")
    monkeypatch.setattr(datasets, "_sizes", None)
    with pytest.raises(sbrp.PluginError, match="The reader 'netcdf' failed"):
        sbrp.read_spectrum(MISREAD / "with_a_string.nc")


def test_a_file_that_is_being_written_is_not_called_damaged(tmp_path):
    with (
        netCDF4.Dataset(rain_a(tmp_path / "rain.nc"), "a"),
        pytest.raises(sbrp.InputError, match="open for writing"),
    ):
        sbrp.read_spectrum(tmp_path / "rain.nc")


BESIDE_XARRAY = """
import sys, threading, xarray, sbrp_core as sbrp
path, saved = sys.argv[1:]
held, done = xarray.open_dataset(path, cache=False), threading.Event()
def read():
    while not done.is_set():
        xarray.load_dataset(saved).to_netcdf(saved + "4")
run = sbrp.simulate(sbrp.Gamma(1e-3, 1e-5), "golovin", "kessler", 60)
run.save(saved)
(thread := threading.Thread(target=read, daemon=True)).start()
for _ in range(5):
    assert round(sbrp.read_spectrum(path).number) == 711
    run.save(saved + "2.nc")
    sbrp.load(saved)
done.set()
thread.join()
print(held.station.values)
"""


@pytest.mark.slow
def test_a_file_that_xarray_holds_while_it_works_in_another_thread(tmp_path):
    files = MISREAD / "with_a_string.nc", tmp_path / "run.nc"
    done = subprocess.run([sys.executable, "-c", BESIDE_XARRAY, *files], capture_output=True)
    assert (done.returncode, done.stdout) == (0, b"roof\n"), done.stderr


@pytest.mark.parametrize("field", ["03:72", "04:88", "05: -RASN", "05: GR", "06: S-", "06:  A"])
def test_a_telegram_of_ice_is_reported(read, field):
    with pytest.warns(sbrp.SbrpWarning, match="snow, hail"):
        read(f"TYP OP4A\n{field}\n{FIELD_90}")


def test_weather_codes_of_rain_and_of_snow(read, tmp_path):
    assert amounts(read(f"TYP OP4A\n03:61\n04:81\n05:+SHRA\n06: R+\n{FIELD_90}")) == RAIN_B
    for path in (MISREAD / "parsivel_snow.txt", tmp_path / "snow.nc"):
        rain_a(tmp_path / "snow.nc", others=[("synop_WaWa", "1", 72)])
        with pytest.warns(sbrp.SbrpWarning, match="snow, hail"):
            sbrp.read_spectrum(path)


@pytest.mark.parametrize("marked", [True, False])
def test_a_log_cut_anywhere_keeps_each_spectrum_with_its_time(read, marked):
    text = "\n".join(
        "TYP OP4A\n" * marked + f"20:10:0{minute}:00\n21:03.06.2024\n" + field
        for minute, field in enumerate([FIELD_90.replace("02.", "01."), FIELD_90] * 2)
    )
    for start in range(0, text.index("20:10:01"), 7):
        assert amounts(read(text[start : -start - 1], record="10:01")) == RAIN_B


def test_arms_unit_of_reflectivity(tmp_path):
    true = 0.5 * np.dot(DENSITY, np.arange(0.25, 3, 0.5) ** 6)
    sbrp.read_spectrum(rain_a(tmp_path / "a.nc", others=[("reflectivity", "mm^6/mm^3", true)]))
    with pytest.warns(sbrp.SbrpWarning, match="disagrees"):
        sbrp.read_spectrum(rain_a(tmp_path / "b.nc", others=[("Z", "mm^6/mm^3", 10 * true)]))


def test_icartt_2_has_a_standard_name_after_the_unit(read):
    first, *lines = (DATA / "spectra" / "probe.ict").read_text().splitlines()
    named = [
        ",".join([*cells[:2], " CldMicro_NumSizeDist_InSitu_Optical_Drop_AMB", *cells[2:]])
        if "bin" in (cells := line.split(","))[0].lower() and at < 11 + int(lines[8])
        else line
        for at, line in enumerate(lines)
    ]
    assert named != lines
    old = sbrp.read_spectrum(DATA / "spectra" / "probe.ict", record=0)
    assert read("\n".join([f"{first}, V02_2016", *named]), record=0) == old

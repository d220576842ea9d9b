import datetime as dt
import math
from pathlib import Path

import netCDF4
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core import read_spectrum

SAMPLES = Path(__file__).parents[2] / "data" / "spectra"
LOG_WIDTH = math.log10(2)


def edited(tmp_path, name, *changes):
    text = (SAMPLES / name).read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize(
    ("name", "record", "number", "grams"),
    [
        ("bucharest_0000000123_20231025221800.txt", None, 265.85, 0.14929),
        ("RD-211231-181400.txt", "12:44:00", 855.41, 0.15616),
        ("sgpdisdrometerC1.b1.20110427.000000_test_jwd_b1.cdf", 1, 13.663, 0.000850),
        ("nasa_gv_mc3e_2dvd_test.txt", "09:09", 22.342, 0.015449),
    ],
)
def test_real_disdrometers(shared, name, record, number, grams):
    spectrum = read_spectrum(shared / "data" / "spectra" / name, record=record)
    assert spectrum.number == pytest.approx(number, rel=1e-3)
    assert spectrum.water * 1e3 == pytest.approx(grams, rel=1e-3)


@pytest.mark.parametrize(("probe", "ends"), [("cdp", [2, 50]), ("C1DC_LWIO", [62.5, 1587.5])])
def test_a_real_aircraft_on_the_ground(shared, probe, ends):
    path = shared / "data" / "spectra" / "IDEAS-4rf02_cdp_subset.nc"
    with pytest.warns(sbrp.SbrpWarning, match="no drops"):
        spectrum = read_spectrum(path, record="all", probe=probe)
    assert spectrum.number == spectrum.water == 0
    assert spectrum.edges[[0, -1]] * 2e6 == pytest.approx(ends)


@pytest.mark.parametrize(
    ("name", "record", "per_m3_by_diameter_in_mm"),
    [
        ("parsivel.txt", "10:00", {0.5625: 100 * 0.125, 1.375: 10 * 0.25}),
        ("parsivel.txt", "2024-06-03T10:01", {0.5625: 1000 * 0.125}),
        ("rd80.txt", 1, {1.1155: 60 / (0.005 * 60 * 4.382)}),
        ("2dvd.txt", "2024-06-03 10:01", {0.5: 10 * 0.2, 1.1: 20.25 * 0.2}),
        (
            "probe.ict",
            "10:00:01",
            {0.006: 3e8 * LOG_WIDTH, 0.012: 1e8 * LOG_WIDTH, 0.024: 1e7 * LOG_WIDTH},
        ),
    ],
)
def test_each_layout(name, record, per_m3_by_diameter_in_mm):
    spectrum, drops = read_spectrum(SAMPLES / name, record=record), per_m3_by_diameter_in_mm
    assert spectrum.number == pytest.approx(sum(drops.values()))
    water = sum(math.pi / 6 * 1e-6 * size**3 * number for size, number in drops.items())
    assert spectrum.water == pytest.approx(water)


@pytest.mark.parametrize(
    ("record", "share"),
    [
        (0, 1),
        ("-3", 1),
        ("10:00", 1),
        (dt.time(10), 1),
        (dt.datetime(2024, 6, 3, 10), 1),
        (np.datetime64("2024-06-03T10:00:00"), 1),
        ("2024-06-03T12:00+02:00", 1),
        ("0..1", 1 / 2),
        ("10:00..10:02", 1 / 3),
        ("all", 1 / 3),
    ],
)
def test_picking_records(record, share):
    first_class = read_spectrum(SAMPLES / "rd80.txt", record=record).bin_number[0]
    assert first_class == pytest.approx(share * 30 / (0.005 * 60 * 1.435))


@pytest.mark.parametrize("record", [None, 3, "11:00", "2024-06-04T10:00", "noon", 1.5, "25:00"])
def test_the_choices_are_listed(record):
    with pytest.raises(sbrp.InputError, match=r"index \(0 to 2\) or by time \(2024-06-03T10:00"):
        read_spectrum(SAMPLES / "rd80.txt", record=record)


def test_dates_rewritten_by_a_spreadsheet_leave_the_time_of_day(tmp_path):
    path = edited(tmp_path, "rd80.txt", ("2024-06-03", "03/06/2024"), ("\t", ";"))
    assert read_spectrum(path, record="10:01") == read_spectrum(SAMPLES / "rd80.txt", record=1)


@pytest.mark.parametrize("name", ["parsivel.txt", "2dvd.txt", "probe.ict", "rd80.txt"])
def test_a_last_record_cut_short(tmp_path, name):
    (tmp_path / name).write_text((SAMPLES / name).read_text()[:-25])
    with pytest.raises(sbrp.InputError, match=r"line \d"):
        read_spectrum(tmp_path / name, record=-1)


EDGES = "Bin edges, diameter (um): 4, 8, 16, 32, 64"


def described(words):
    return [
        (f"Bin0{at + 1}, #/cm3, dN/dlogD", f"Bin0{at + 1}, #/cm3, dNdlogD {words(4 * 2**at)}")
        for at in range(4)
    ] + [(EDGES, "N/A")]


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ([], {}),
        ([("CDP_Bin0", "cbin"), ("1001", "1001, V02_2016")], {}),
        (
            [
                (
                    EDGES,
                    "Bin Lower Edges (in um) = [4 8 16 32] Bin Upper Edges (in um) = [8 16 32 64]",
                )
            ],
            {"size": "diameter"},
        ),
        ([(EDGES, "radius bounds: 2, 4, 8, 16, 32 microns")], {}),
        ([(EDGES, "N/A")], {"edges": "4+8+16+32+64", "size": "diameter", "size_unit": "um"}),
        ([(EDGES, "N/A")], {"edges": [2, 4, 8, 16, 32], "size": "radius", "size_unit": "um"}),
        (described(lambda low: f"for diameters {low}-{2 * low} um"), {}),
        (described(lambda low: f"diameter_{low}_to_{2 * low}um"), {}),
        (described(lambda low: f"bin_center_{low * 2**0.5:.12f}um"), {"size": "diameter"}),
    ],
)
def test_icartt_bins_wherever_the_header_has_them(tmp_path, changes, options):
    spectrum = read_spectrum(edited(tmp_path, "probe.ict", *changes), record=0, **options)
    np.testing.assert_allclose(spectrum.edges, [2e-6, 4e-6, 8e-6, 16e-6, 32e-6])
    np.testing.assert_allclose(spectrum.bin_number / LOG_WIDTH, [1e8, 2.005e8, 5e7, 1e6])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([(EDGES, "N/A")], "edges=2"),
        ([(", diameter", "")], "size=radius"),
        ([(" (um)", "")], "size_unit=um"),
        ([(", dN/dlogD", ""), ("made up for tests", "reported as dN/dlogD")], "form=dN/dlogD"),
        ([("1001", "2110")], "format 1001"),
        ([("No mission\n", "")], "line 7 is not"),
        ([("200.5", "-3")], "'CDP_Bin02' on line 25 has a negative"),
        ([("100, 200.5, 50, 10", "-9999, -9999, -9999, -9999")], "every bin holds a fill"),
    ],
)
def test_icartt_names_what_is_wrong(tmp_path, changes, message):
    with pytest.raises(sbrp.InputError, match=message):
        read_spectrum(edited(tmp_path, "probe.ict", *changes), record=0)


def test_a_mean_leaves_out_fill_values():
    mean = read_spectrum(SAMPLES / "probe.ict", record="all").bin_number
    np.testing.assert_allclose(mean / LOG_WIDTH, [2e8, 1.5025e8, 3e7, 5e5])


def netcdf_with_times(path, time):
    file = netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC")
    file.createDimension(time, None)
    file.createVariable(time, "i4", (time,))[:] = [36000, 36060]
    file[time].units = "seconds since 2024-06-03 00:00:00 +0000"
    return file


def test_arm(tmp_path):
    with netcdf_with_times(tmp_path / "a.cdf", "time") as file:
        file.createDimension("drop_class", 3)
        for name, values in [
            ("mean_diam_drop_class", [0.5, 0.8, 1.5]),
            ("delta_diam", [0.2, 0.4, 1]),
        ]:
            file.createVariable(name, "f8", ("drop_class",))[:] = values
            file[name].units = "mm"
        file.createVariable("nd", "f4", ("time", "drop_class"))[:] = [[1, 1, 1], [50, 0, -9999]]
        file["nd"].setncatts({"units": "1/(m^3-mm)", "missing_value": np.float32(-9999)})
    spectrum = read_spectrum(tmp_path / "a.cdf", record="10:01")
    np.testing.assert_allclose(spectrum.edges, [0.2e-3, 0.3e-3, 0.5e-3, 1e-3])
    np.testing.assert_allclose(spectrum.bin_number, [10, 0, 0])


@pytest.mark.parametrize("placeholder", [[], [777]], ids=["version 2", "version 1"])
def test_ncar_raf(tmp_path, placeholder):
    path, first = tmp_path / "a.nc", len(placeholder)
    with netcdf_with_times(path, "Time") as file:
        file.createDimension("sps2", 2)
        file.createDimension("Vector", 3 + first)
        for name, unit, start in [("C1DC_LWO", "#/L", first + 1), ("CCDP_LWI", "#/cm3", first)]:
            variable = file.createVariable(name, "f4", ("Time", "sps2", "Vector"))
            variable[:] = [[[9] * (3 + first)] * 2, [[*placeholder, 10, 20, n] for n in (20, 40)]]
            variable.setncatts({"units": unit, "FirstBin": start, "LastBin": first + 2})
            variable.setncatts({"CellSizes": [2.0, 4, 8, 20], "CellSizeUnits": "micrometers"})
    with pytest.warns(sbrp.SbrpWarning, match="CCDP_LWI was read"):
        droplets = read_spectrum(path, record="10:01:00")
    np.testing.assert_allclose(droplets.edges, [1e-6, 2e-6, 4e-6, 10e-6])
    np.testing.assert_allclose(droplets.bin_number, [1e7, 2e7, 3e7])
    drizzle = read_spectrum(path, record=1, probe="1dc")
    np.testing.assert_allclose(drizzle.edges, [2e-6, 4e-6, 10e-6])
    np.testing.assert_allclose(drizzle.bin_number, [2e4, 3e4])
    with pytest.raises(sbrp.InputError, match="Choose from: C1DC_LWO, CCDP_LWI"):
        read_spectrum(path, record=1, probe="fssp")


def test_netcdf_of_another_kind(tmp_path):
    netcdf_with_times(tmp_path / "a.nc", "time").close()
    with pytest.raises(sbrp.InputError, match=r"netCDF.*none of the readers"):
        read_spectrum(tmp_path / "a.nc")

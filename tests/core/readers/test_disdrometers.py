"""One shower as each logger and archive writes it."""

import warnings

import numpy as np
import pint
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core import read_spectrum

WIDTHS = np.repeat([0.125, 0.25, 0.5, 1, 2, 3], [10, 5, 5, 5, 5, 2])
EDGES = np.append(0, WIDTHS.cumsum())
CENTRES = EDGES[:-1] + WIDTHS / 2
LOGS = np.full((2, 32), -9.999)  # a dry minute, then the shower
LOGS[1, 3:9] = [2.5, 3, 2.75, 2.25, 2, 1.5]
DENSITY = np.where(LOGS > 0, 10**LOGS, 0)
DBZ = 10 * np.log10((DENSITY[1] * WIDTHS * CENTRES**6).sum())
TIMES = np.array(["2024-06-03T10:00", "2024-06-03T10:01"], "datetime64[ns]")


def assert_the_shower(spectrum):
    assert spectrum.number == pytest.approx(273.5, rel=1e-4)
    assert spectrum.water * 1e3 == pytest.approx(0.03946, rel=1e-3)


def log(row, separator=";", header=""):
    return header + "\n".join(
        row.format(
            m=minute,
            n=separator.join(f"{value:06.3f}" for value in LOGS[minute]),
            v=separator.join(["00.000"] * 32),
            z=f"{DBZ:.3f}" if minute else "-9.999",
        )
        for minute in (0, 1)
    )


NAMES = ",".join(f'"N({at + 1})"' for at in range(32))
TOA5 = f'"TOA5","site","CR1000"\n"TIMESTAMP","RECORD","radarReflectivity",{NAMES}\n'
TOA5 += '"TS","RN","dBz"' + ',""' * 32 + '\n"",""' + ',"Smp"' * 33 + "\n"
LOG_FILES = {
    "bare": log("2024-06-03T10:0{m}:00.120000;{n}"),
    "among other fields": log("20240603100{m}00;0000.000;00;{z};SITE;000;{n};{v};000/000/R"),
    "reflectivity just before": log("03.06.2024;10:0{m}:00;{z};{n};{v}"),
    "reflectivity just after": log("2024/06/03 10:0{m};{n};{z}"),
    "decimal commas": log("2024-06-03;10:0{m}:00;{n};").replace(".", ","),
    "spaces": log("2024-06-03 10:0{m}:00 {n} {v}", " "),
    "tabs": log("10:0{m}:00\t{n}", "\t"),
    "quoted field": log('"2024-06-03 10:0{m}:00";"{n},";"{v},"', ","),
    "header": log("03.06.2024;10:0{m}:00;{z};{n}", header="Date;Time;Radar reflectivity (dBz);N\n"),
    "toa5": log('"2024-06-03 10:0{m}:00",1,{z},{n}', ",", TOA5),
    "telegrams": log("TYP OP4A\n07:{z}\n20:10:0{m}:00\n21:03.06.2024\n90:{n};"),
    "stamped telegrams": log("[2024-06-03 10:0{m}:00\n07:{z}\n90:{n};]"),
}


@pytest.mark.parametrize("text", LOG_FILES.values(), ids=LOG_FILES)
def test_parsivel_logs(read, text):
    assert_the_shower(read(text, record="10:01"))


@pytest.mark.parametrize("name", ["header", "toa5", "telegrams"])
def test_the_sensors_own_reflectivity_is_checked(read, name):
    with pytest.warns(sbrp.SbrpWarning, match="its reflectivity is"):
        read(LOG_FILES[name].replace(f"{DBZ:.3f}", "20.000"), record=1)


def test_a_damaged_row_spoils_only_itself(read):
    rows = LOG_FILES["among other fields"].split("\n")
    text = "\n".join([*rows, rows[1].replace("SITE;", ""), rows[1][:90], rows[0]])
    assert_the_shower(read(text, record=1))
    for record in (2, 3):
        with pytest.raises(sbrp.InputError, match=f"line {record + 1} does not have"):
            read(text, record=record)


def test_classes_out_of_order(read):
    text = LOG_FILES["toa5"].replace('"N(4)","N(5)"', '"N(5)","N(4)"')
    with pytest.raises(sbrp.InputError, match="in their order"):
        read(text, record=1)


def test_the_loggers_clock_outranks_the_sensors(read):
    text = log("[2024-06-03 10:0{m}:00\nTYP OP4A\n20:10:2{m}:00\n21:03.06.2024\n90:{n};\n]")
    with pytest.warns(sbrp.SbrpWarning, match=r"\+20 minutes"):
        assert_the_shower(read(text, record="10:01"))
    assert_the_shower(read(text, record=1))


@pytest.mark.parametrize(
    ("text", "instrument"),
    [
        ("03.06.2024;10:00:00;0,750;<SPECTRUM>;;;1;;</SPECTRUM>", "Parsivel"),
        ("TYP OP4A\n01:0000.000\n93:" + "000;" * 1024, "Parsivel"),
        ("2024-06-03 10:00:00;1.5" + ";000" * 1024, "Parsivel"),
        ("00;1;2.70;03.06.24;10:00:00;00;NP;00000;00000.000" + ";000" * 440 + ";A1;", "Thies"),
    ],
    ids=range(4),
)
def test_raw_counts_are_refused_by_name(read, text, instrument):
    with pytest.raises(sbrp.InputError, match=f"raw counts.*{instrument}.*DISDRODB"):
        read(text, record=0)


def test_nasas_parsivel_has_larger_classes_and_a_smaller_area(read):
    row = " ".join(f"{value:9.4f}" for value in DENSITY[1])
    spectrum = read(f" 2024 155 10 1 {row}")
    assert spectrum.number == pytest.approx(273.5 * 1.03, rel=1e-4)
    assert spectrum.water == pytest.approx(0.03946e-3 * 1.03**4, rel=1e-3)
    # Class 21 is at 5.665 mm, where Gunn and Kinzer measured 9.16 m/s.
    counted = read("2024 155 10 0" + " 0" * 20 + " 7" + " 0" * 11, form="counts")
    assert counted.number == pytest.approx(7 / (180e-6 * 27.1675 * 60 * 9.16), rel=0.015)


def test_whole_numbers_in_nasas_layout(read):
    text = "2024 155 10 0 0 0 0 0 0 396" + " 0" * 44
    with pytest.raises(sbrp.InputError, match="form=counts"):
        read(text)
    assert read(text, form="dN/dD").number == pytest.approx(396 * 0.2)
    # Gunn and Kinzer measured 4.03 m/s at 1.0 mm and 4.64 at 1.2 mm.
    assert read(text, form="counts").number == pytest.approx(396 / (0.01 * 60 * 4.335), rel=0.02)
    half = read(text, area="200 cm2").number
    assert read(text, form="counts", interval="2 min").number == pytest.approx(half)


def test_rd80_counts_without_a_header(read):
    text = "30" + " 0" * 19
    with pytest.raises(sbrp.InputError, match="reader=rd80"):
        read(text)
    assert read(text, reader="rd80").number == pytest.approx(30 / (0.005 * 60 * 1.435))
    with pytest.raises(sbrp.InputError, match="form=dN/dD"):
        read(text.replace("30", "30.5"), reader="rd80")


def with_units(dims, values, units, **more):
    return xr.Variable(dims, values, {"units": units, **more})


def disdrodb():
    size = "diameter_bin_center"
    both = np.stack([DENSITY, 2 * DENSITY])
    return xr.Dataset(
        {
            "drop_number_concentration": with_units(
                ("velocity_method", "time", size), both, "m-3 mm-1"
            ),
            "Nt": with_units(("velocity_method", "time"), both @ WIDTHS, "m-3"),
            "Dmax": with_units("time", [0, 1.1], "mm"),
        },
        {
            size: with_units(size, CENTRES.round(3), "mm"),
            "diameter_bin_lower": (size, EDGES[:-1]),
            "diameter_bin_upper": with_units(size, EDGES[1:], "mm"),
            "velocity_method": ["theoretical_velocity", "measured_velocity"],
            "time": TIMES,
        },
    )


def cloudnet(values, units="m-3 mm-1", **more):
    hours = np.float32([10, 10 + 1 / 60 - 1e-6])
    return xr.Dataset(
        {
            "number_concentration": with_units(("time", "diameter"), values, units, **more),
            "diameter_spread": with_units("diameter", WIDTHS / 1e3, "m"),
            "diameter_bnds": with_units(
                ("diameter", "nv"), np.c_[EDGES[:-1], EDGES[1:]] / 1e3, "m"
            ),
            "radar_reflectivity": with_units("time", [np.nan, DBZ], "dBZ"),
            "rainfall_rate": with_units("time", [0, 0.43 / 3.6e6], "m s-1"),
        },
        {
            "diameter": with_units("diameter", CENTRES / 1e3, "m"),
            "time": with_units("time", hours, "hours since 2024-06-03 00:00:00 +00:00"),
        },
    )


def arm(name, size, **more):
    return xr.Dataset(
        {
            name: with_units(("time", size), DENSITY, "1(m^3 mm)"),
            "liquid_water_content": with_units("time", [0, 39.46], "mm^3/m^3"),
        }
        | more,
        {size: with_units(size, CENTRES, "mm"), "time": TIMES},
    )


MASKED = np.where(LOGS > 0, 1, np.nan)
DATASETS = {
    "disdrodb": disdrodb(),
    "cloudnet": cloudnet(DENSITY * MASKED),
    "cloudnet, log in the unit": cloudnet(LOGS * MASKED, "log10(m-3 mm-1)"),
    "cloudnet, log in a comment": cloudnet(LOGS * MASKED, comment="In truth log10(m-3 mm-1)."),
    "cloudnet, log unsaid": cloudnet(LOGS.astype("f4")),
    "arm video": arm("num_density", "drop_diameter"),
    "arm laser": arm(
        "number_density_drops",
        "particle_size",
        class_size_width=with_units("particle_size", WIDTHS, "mm"),
    ),
    "any other": arm("dNdD", "D").isel(D=slice(None, None, -1)),
}


@pytest.mark.parametrize("dataset", DATASETS.values(), ids=DATASETS)
def test_archives(tmp_path, dataset):
    dataset.to_netcdf(tmp_path / "a.nc")
    assert_the_shower(read_spectrum(tmp_path / "a.nc", record="10:01"))
    assert_the_shower(read_spectrum(dataset, record="2024-06-03T10:01:00"))


def test_disdrodbs_two_fall_speeds():
    assert read_spectrum(disdrodb(), record=1, velocity="measured").number == pytest.approx(
        547, rel=1e-4
    )


def test_logarithms_that_nothing_marks_disagree_with_the_totals():
    with pytest.warns(sbrp.SbrpWarning, match="rain rate.*reflectivity"):
        read_spectrum(cloudnet(LOGS * MASKED), record=1)


def test_netcdf_of_raw_counts(tmp_path):
    counts = xr.Dataset({"raw_drop_number": (("time", "d", "v"), np.ones((2, 3, 3)))})
    counts.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(sbrp.InputError, match=r"raw counts.*L2E"):
        read_spectrum(tmp_path / "a.nc")


def test_data_arrays():
    assert_the_shower(read_spectrum(disdrodb().drop_number_concentration.isel(time=1)))
    coords = {"radius": with_units("radius", CENTRES * 500, "µm")}
    array = xr.DataArray(2 * DENSITY[1], coords, attrs={"units": "m-3 mm-1"})
    assert_the_shower(read_spectrum(array))
    quantity = pint.UnitRegistry().Quantity(2e-3 * DENSITY[1], "1/L/mm")
    assert_the_shower(read_spectrum(xr.DataArray(quantity, coords)))
    per_bin = xr.DataArray(DENSITY[1] * WIDTHS, coords)
    with pytest.raises(sbrp.InputError, match=r"DataArray.*unit=.*form="):
        read_spectrum(per_bin)
    assert_the_shower(read_spectrum(per_bin, unit="m-3", form="per-bin"))
    with pytest.raises(sbrp.InputError, match="cumulative"):
        read_spectrum(array.assign_attrs(long_name="cumulative number"))
    with pytest.raises(sbrp.InputError, match="along 'speed'"):
        read_spectrum(array.expand_dims(speed=3))
    with pytest.raises(sbrp.InputError, match="named as a size"):
        read_spectrum(array.rename(radius="x"))


@pytest.mark.parametrize(
    ("name", "record", "dbz"),
    [("granada.dat", "20:09", 22.706), ("granada.dat", 2, 28.919)],
)
def test_real_logs_give_the_sensors_own_reflectivity(shared, name, record, dbz):
    spectrum = read_spectrum(shared / "data" / "spectra" / name, record=record)
    assert 10 * np.log10(spectrum.bin_number @ CENTRES**6) == pytest.approx(dbz, abs=0.1)


@pytest.mark.parametrize(
    ("name", "record", "outcome"),
    [
        ("Lindenberg_Parsivel_20231204.log", "00:01", "holds no drops"),
        ("hyytiala.txt", "00:01", r"\+30 minutes"),
        ("warsaw.txt", 0, "raw counts of an OTT Parsivel"),
        ("2025060200.txt", 0, "raw counts of a Thies"),
        ("nasa_gv_iphex_2dvd_test.txt", 0, "whole numbers"),
    ],
)
def test_real_files_that_cannot_simply_be_read(shared, name, record, outcome):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((sbrp.InputError, sbrp.SbrpWarning), match=outcome):
            read_spectrum(shared / "data" / "spectra" / name, record=record)


def test_nasas_real_parsivel(shared):
    spectrum = read_spectrum(shared / "data" / "spectra" / "apu_nasa_mc3e_dsd.txt", record="01:28")
    assert spectrum.number == pytest.approx((40.1522 + 55.9295 + 67.5148 + 26.4667) * 0.12875)
    # The next record's class 7 holds one drop, in the Parsivel's class of 4.4 m/s.
    later = read_spectrum(shared / "data" / "spectra" / "apu_nasa_mc3e_dsd.txt", record="01:29")
    one_drop = 1 / (180e-6 * (30 - 0.837 / 2) * 60 * 4.4)
    found = later.moments_between(np.array([0.75, 0.875]) * 1.03e-3 / 2, 0)
    assert found == pytest.approx(one_drop, rel=0.003)

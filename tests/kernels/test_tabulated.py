import json
import pickle
import shutil
import warnings
from pathlib import Path

import attrs
import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sbrp_core as sbrp
from sbrp_core._plugins.descriptions import description_of, rebuild_plugin
from sbrp_kernels import Gravitational
from sbrp_kernels._tabulated import Tabulated

SAMPLES = Path(__file__).parents[1] / "data" / "kernels"
HALL = sbrp.make_kernel("hall")
SWEPT = Gravitational(efficiency=lambda larger, smaller: np.ones_like(larger))
RADII = np.array([10e-6, 20e-6, 40e-6])
SQUARE = np.array([[1, 2, 4], [2, 3, 5], [4, 5, 6]]) / 10


def at(kernel, first, second):
    """The kernel for radii in µm."""
    return kernel(*(sbrp.drop_mass(1e-6 * np.asarray(radius)) for radius in (first, second)))


def assert_close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=rtol)


@pytest.fixture
def from_text(tmp_path):
    def make(text, **options):
        (tmp_path / "k.csv").write_text(text, encoding="utf-8")
        return Tabulated(file=tmp_path / "k.csv", **options)

    return make


def test_efficiencies_are_bilinear_and_multiply_the_swept_volume():
    kernel = Tabulated(file=SAMPLES / "long.csv")  # E = 0.1 + r / (100 µm)
    assert_close(at(kernel, [30, 12], [21, 15]) / at(SWEPT, [30, 12], [21, 15]), [0.31, 0.22])


def test_kernel_values_follow_power_laws_between_the_nodes():
    kernel = Tabulated(file=SAMPLES / "triangle.csv")  # K = 1e-14 (R r / µm²)² m³/s
    first, second = np.array([17, 300, 40, 25]), np.array([500, 11, 60, 25])
    assert_close(at(kernel, first, second), 1e-14 * (first * second) ** 2)


@pytest.mark.parametrize("base", ["golovin", sbrp.make_kernel("golovin"), None])
def test_factors_multiply_the_base(base):
    kernel = Tabulated(file=SAMPLES / "matrix.csv", base=base)
    plain = HALL if base is None else sbrp.make_kernel("golovin")
    assert_close(
        at(kernel, [20, 5, 500], [10, 2.5, 9]) / at(plain, [20, 5, 500], [10, 2.5, 9]),
        [1.375, 1.25, 1],
    )


@pytest.mark.parametrize(
    ("name", "options", "built_in", "largest"),
    [
        ("hall1980_efficiency", {}, "hall-1980", 2000),
        ("hall_bott1998_efficiency", {}, "hall", 299),
        (
            "pinsky2008_turbulent_efficiency",
            {"column": "strato"},
            "pinsky:regime=stratocumulus",
            21,
        ),
    ],
)
def test_published_tables_give_the_built_in_kernels(shared, name, options, built_in, largest):
    kernel = Tabulated(file=shared / "data" / "kernels" / f"{name}.csv", **options)
    masses = sbrp.drop_mass(1e-6 * np.geomspace(1, largest, 40))
    assert_close(kernel.table(masses), sbrp.make_kernel(built_in).table(masses))


def test_the_other_published_tables(shared):
    folder = shared / "data" / "kernels"
    still = Tabulated(file=folder / "pinsky2001_efficiency_1000hPa.csv")
    assert_close(at(still, 20, 10), 1.0218e-11, rtol=1e-4)
    turbulent = Tabulated(file=folder / "wang_grabowski2009_enhancement.csv", column="400")
    assert_close(at(turbulent, 10, 1) / at(HALL, 10, 1), 2.984)
    with pytest.warns(sbrp.SbrpWarning, match="lacks 20 of its nodes"):
        line = Tabulated(file=folder / "ayala2008_dns_kernel.csv", outside="edge")
    assert_close(at(line, 30, [10, 32.5]), [5.82e-10, 6.67e-10])


def test_a_sampled_kernel_comes_back_with_its_crease():
    radii = np.geomspace(1e-6, 5e-3, 150)
    kernel = Tabulated(radii=radii, values=SWEPT.table(sbrp.drop_mass(radii)))
    masses = sbrp.drop_mass(np.geomspace(1.3e-6, 1e-3, 47))
    table, exact = kernel.table(masses), SWEPT.table(masses)
    apart = ~np.eye(47, dtype=bool)
    assert_close(table[apart], exact[apart], rtol=0.02)
    assert (np.diag(table)[1:] <= 1e-12 * np.diag(exact, 1)).all()


ROWS = "10,10,.1\n20,10,.2\n20,20,.3\n40,10,.4\n40,20,.5\n40,40,.6\n"
FORMS = {
    "lower triangle": ("R (um),r (um),E\n" + ROWS, {}),
    "either order": ("r1 [µm],r2 [µm],efficiency\n" + ROWS.replace("40,10", "10,40"), {}),
    "options": ("a,b,c\n" + ROWS, {"size": "radius", "size_unit": "um", "quantity": "efficiency"}),
    "no header": (ROWS, {"size": "radius", "size_unit": "um", "quantity": "efficiency"}),
    "a spreadsheet's": ("Mine\n\nR_UM;r_UM;E\n" + ROWS.replace(",", ";").replace(".", "0,"), {}),
    "diameters and percent": (
        "D (mm) \\ D (mm) \\ E (%),.02,.04,.08\n.02,10,20,40\n.04,20,30,50\n.08,40,50,60\n",
        {},
    ),
    "ragged matrix": ("r_um 10 20 40\n10 .1\n20 .2 .3\n40 .4 .5 .6\n", {"quantity": "efficiency"}),
    "upper matrix": (
        ",10,20,40\n10,.1,.2,.4\n20,,.3,.5\n40,,,.6\n",
        {"size": "radius", "size_unit": "um", "quantity": "efficiency"},
    ),
    "padded with zeros": (
        "radius (um),10,20,40\n10,.1,0,0\n20,.2,.3,0\n40,.4,.5,.6\n",
        {"quantity": "efficiency"},
    ),
}


@pytest.mark.parametrize(("text", "options"), FORMS.values(), ids=FORMS)
def test_one_table_in_every_form(from_text, text, options):
    kernel = from_text(text, **options)
    assert kernel.quantity == "efficiency"
    assert_close([kernel.radii, kernel.partners], [RADII, RADII])
    assert_close(kernel.values, SQUARE)


def test_a_matrix_with_ratios_down_the_side(from_text):
    rows = ",10,30,100\n0,2.5,2,1\n0.5,1.25,1.5,1\n1,4,3,1\n"
    expected = Tabulated(file=SAMPLES / "matrix.csv")
    assert from_text("ratio \\ radius (um) \\ factor" + rows) == expected
    assert from_text("radius (um)" + rows, axes="ratio-size", quantity="enhancement") == expected
    with pytest.raises(sbrp.InputError, match="axes=ratio-size"):
        from_text("radius (um)" + rows, quantity="enhancement")


def test_netcdf(tmp_path):
    expected = Tabulated(file=SAMPLES / "matrix.csv")
    matrix = xr.Dataset(
        {"eta": (("p", "R"), expected.values.T), "eta_error": (("p", "R"), np.ones((3, 3)))},
        {"R": ("R", np.float32([0.01, 0.03, 0.1]), {"units": "mm"}), "p": [0, 0.5, 1]},
    )
    matrix.to_netcdf(tmp_path / "matrix.nc")
    matrix.stack(pair=["p", "R"]).reset_index("pair").to_netcdf(tmp_path / "long.nc")
    for name in ("matrix.nc", "long.nc"):
        assert Tabulated(file=tmp_path / name, column="eta") == expected
    with pytest.raises(sbrp.InputError, match="several columns"):
        Tabulated(file=tmp_path / "matrix.nc")


def test_unlike_axes_keep_every_value():
    first, second = np.array([10, 20, 40]), np.array([5, 15, 25])
    values = (first[:, None] + second) / 100
    kernel = Tabulated(
        radii=first * 1e-6, partners=second * 1e-6, values=values, quantity="enhancement"
    )
    assert_close(at(kernel, first[:, None], second) / at(HALL, first[:, None], second), values)
    assert_close(at(kernel, 15, 5) / at(HALL, 15, 5), 0.2)
    assert attrs.evolve(kernel) == kernel


def test_a_gap_is_filled_with_a_warning(from_text):
    with pytest.warns(sbrp.SbrpWarning, match="radii 40 and 20 µm"):
        kernel = from_text("R (um),r (um),E\n" + ROWS.replace(".5", "-9999"))
    assert_close(kernel.values[2, 1], 0.4 + 0.2 / 3)
    with pytest.warns(sbrp.SbrpWarning, match="ratio 1"):
        from_text("R (um) \\ ratio \\ E,0,0.5,1\n10,1,1,\n20,1,1,\n")


def test_the_rules_outside_the_table():
    def table(**options):
        return Tabulated(radii=RADII, values=SQUARE * 1e-10, **options)

    pairs = ([40, 80, 20], [10, 10, 5])
    assert_close(at(table(outside="edge"), *pairs), [4e-11, 4e-11, 2e-11])
    assert_close(at(table(outside="zero"), *pairs), [4e-11, 0, 0])
    assert_close(at(table(base="hall"), *pairs), [4e-11, *at(HALL, *pairs)[1:]])
    assert 40e-6 in table(base="hall").jumps
    assert_close(at(table(outside="error"), 40, 10), 4e-11)
    with pytest.raises(sbrp.InputError, match="radii 80 and 10 µm, outside"):
        at(table(outside="error"), *pairs)
    with pytest.warns(sbrp.SbrpWarning, match="ends at a radius of 40 µm"):
        assert table() == table(outside="edge")


def test_equal_by_content_and_rebuilt_without_its_file(tmp_path):
    shutil.copy(SAMPLES / "matrix.csv", tmp_path / "mine.csv")
    kernel = sbrp.make_kernel(f"tabulated:file={tmp_path / 'mine.csv'}", base=2 * HALL)
    (tmp_path / "mine.csv").unlink()
    options = json.loads(json.dumps(description_of(kernel).options, allow_nan=False))
    twins = [
        rebuild_plugin("kernel", "tabulated", options),
        pickle.loads(pickle.dumps(kernel)),
        Tabulated(file=SAMPLES / "matrix.csv", base=2 * HALL),
    ]
    assert len({kernel, *twins}) == 1
    assert all(at(twin, 20, 7) == at(kernel, 20, 7) for twin in twins)
    assert str(twins[0]) == "tabulated(mine.csv on 2 * (hall))"
    assert kernel != attrs.evolve(kernel, base=HALL)
    assert kernel != attrs.evolve(kernel, values=2 * kernel.values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a (um),b (um),E\n" + ROWS, "size=radius"),
        ("radius_1,radius_2,E\n" + ROWS, "size_unit=um"),
        ("R (um),r (um),value\n" + ROWS, "quantity=kernel"),
        ("R (um),r (um),kernel\n" + ROWS, "unit=m3/s"),
        ("R (m),r (m),E\n" + ROWS, "radius of 10 m"),
        ("R (um),ratio,E\n" + ROWS, "ratios run from 10 to 40"),
        ("R (um),r (um),E\n" + ROWS + "10,20,.7\n", "both 0.2 and 0.7 for radii 20 and 10"),
        ("R (um),r (um),E\n" + ROWS.replace(".3", "-.3"), "line 4 has a negative"),
        ("R (um),r (um),E\n20,10,.1\n", "1 by 1"),
        ("R (um) \\ ratio \\ E,0,1,\n10,1,1,1\n20,1,1,1\n", "head of each column"),
        ("R (um),E\n10,1\n20,1\n", "two columns of sizes"),
        ("R (um) \\ ratio \\ E,0,1\nten,1,1\n20,1,1\n30,1,1\n", "line 2 has 'ten'"),
    ],
)
def test_bad_files(from_text, text, message):
    with pytest.raises(sbrp.InputError, match=f"^Cannot read .*k.csv: .*{message}"):
        from_text(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": None}, "needs a table"),
        ({"file": SAMPLES / "long.csv"}, "not both"),
        ({"values": SQUARE[:2]}, r"shape \(2, 3\)"),
        ({"values": [[1], [1, 2], [1, 2, 3]]}, "values must be numbers"),
        ({"values": np.full((3, 3), np.inf)}, "finite"),
        ({"radii": [10, 20, 40]}, "in metres"),
        ({"size_unit": "um"}, "describes a file"),
        ({"base": "hall", "outside": "zero"}, "no use"),
        ({"base": "hal"}, "Did you mean 'hall'"),
        (
            {
                "radii": np.linspace(1e-6, 1e-3, 2000),
                "partners": np.linspace(1e-6, 1e-3, 2000),
                "values": np.ones(2000),
            },
            "2,000 by 2,000",
        ),
    ],
)
def test_bad_arrays(options, message):
    with pytest.raises(sbrp.InputError, match=message):
        Tabulated(**{"radii": RADII, "values": SQUARE, "quantity": "efficiency"} | options)


def test_efficiencies_taken_for_kernel_values_warn():
    with pytest.warns(sbrp.SbrpWarning, match="quantity=efficiency"):
        Tabulated(radii=RADII, values=SQUARE)


@given(
    st.sampled_from(sorted(SAMPLES.iterdir())),
    st.floats(0, 1),
    st.sampled_from([0, 1, 4, 1000]),
    st.sampled_from([b"", b"0", b",", b"\n", b"-", b"e300", b"e-300", b"NaN"])
    | st.binary(max_size=3),
)
def test_a_damaged_table_is_a_sound_kernel_or_an_error(tmp_path_factory, sample, place, cut, added):
    content, path = sample.read_bytes(), tmp_path_factory.getbasetemp() / "damaged.csv"
    start = int(place * len(content))
    path.write_bytes(content[:start] + added + content[start + cut :])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sbrp.SbrpWarning)
        try:
            kernel = Tabulated(file=path)
        except sbrp.InputError:
            return
        assert attrs.evolve(kernel) == kernel
    table = kernel.table(sbrp.drop_mass([0, 1e-6, 12e-6, 30e-6, 5e-3]))
    np.testing.assert_array_equal(table, table.T)


PERCENT = ROWS.replace(".1", "10").replace(".2", "20").replace(".3", "30")
PERCENT = PERCENT.replace(".4", "40").replace(".5", "50").replace(".6", "60")
SIZES = {"size": "radius", "size_unit": "um", "axes": "size-size", "quantity": "efficiency"}


def test_efficiencies_that_may_be_in_per_cent(from_text):
    with pytest.raises(sbrp.InputError, match=r"reaches 60.*unit=%"):
        from_text("R (um),r (um),E\n" + PERCENT)
    assert_close(from_text("R (um),r (um),E\n" + PERCENT, unit="%").values, SQUARE)
    with pytest.warns(sbrp.SbrpWarning, match="per cent"):
        Tabulated(radii=RADII, values=100 * SQUARE, quantity="efficiency")


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("R (um),r (um),log10 E", "not that of a plain"),
        ("R (um),r (um),ln(enhancement)", "not that of a plain"),
        ("R (um),r (um),1/E", "not that of a plain"),
        ("R (um),r (um),E x100", "not that of a plain"),
        ("R (um),r (um),K error (m3/s)", "not that of a plain"),
        ("log R (um),log r (um),E", "not that of a plain"),
        ("R (um),r (um),E (per mille)", "unit=%"),
        ("R (um),r (um),E (%)", "at most 0.6"),
        ("R (um),r (um),enhancement (%)", "factor or the increase"),
        ("R (um),r (um),coalescence efficiency", r"\(coalescence\).*quantity=efficiency"),
        ("dry radius (um),r (um),E", r"\(dry\).*size=radius"),
    ],
)
def test_a_heading_that_says_more_than_is_understood(from_text, header, message):
    with pytest.raises(sbrp.InputError, match=message):
        from_text(f"{header}\n{ROWS}")


@pytest.mark.parametrize(
    "text",
    [
        '"10" "20" "40"\n"10" .1 .2 .4\n"20" .2 .3 .5\n"40" .4 .5 .6\n',
        "10\t20\t40\n10\t.1\t.2\t.4\n20\t.2\t.3\t.5\n40\t.4\t.5\t.6\n",
        '"","10","20","40"\n"10",.1,NA,NA\n"20",.2,.3,NA\n"40",.4,.5,.6\n',
        '"10" "20" "40"\n"10" .1 NA NA\n"20" .2 .3 NA\n"40" .4 .5 .6\n',
    ],
)
def test_a_matrix_as_r_writes_it(from_text, text):
    assert_close(from_text(text, **SIZES).values, SQUARE)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["R (um) \\ r (um) \\ E", 10, 20, 40])
    for radius, row in zip((10, 20, 40), SQUARE.tolist(), strict=True):
        book.active.append([radius, *row])
    book.save(tmp_path / "k.xlsx")
    assert_close(Tabulated(file=tmp_path / "k.xlsx").values, SQUARE)


def test_arrays_with_units():
    radii = xr.DataArray([10, 20, 40], attrs={"units": "um"})
    kernel = Tabulated(
        radii=radii, values=xr.DataArray(SQUARE * 1e-4, attrs={"units": "cm3 s-1"}), outside="edge"
    )
    assert_close(at(kernel, 40, 20), 5e-11)

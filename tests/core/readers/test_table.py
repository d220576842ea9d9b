import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbrp_core as sbrp
from sbrp_core.files import Heading, read_table

ROWS = "2.5,10\n5,1250.5\n7.5,0\n"
HEADER = "r (um),N (cm-3)\n"
CLEAN = HEADER + ROWS


@pytest.fixture
def table_of(tmp_path):
    def read(text, **options):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", **options)

    return read


SAVED = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", " "),
    "spaces and decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "markdown": "|r (um)|N (cm-3)|\n|---|---|\n|2.5|10|\n|5|1250.5|\n|7.5|0|\n",
    "quoted": '"r (um)","N (cm-3)"\n"2,5","10"\n"5","1.250,5"\n"7,5","0"\n',
    "title": "Flight 3, leg 2\n\n" + CLEAN,
    "title of numbers": "2024, 6\n3\n" + CLEAN,
    "metadata": "site,Lamont\naltitude (m),318\nbins,3\n" + CLEAN,
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": CLEAN.replace("\n", "\n\n,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "starts at B2": ",,\n," + CLEAN.replace("\n", "\n,"),
    "comments": "# a, b\n" + HEADER + "# note, here\n2.5,10 # first\n% 3,4\n5,1250.5\n7.5,0\n",
    "commented header": "Flight, three\n# " + HEADER + "# end of header\n" + ROWS,
    "savetxt": "# r (um), N (cm-3)\n2.5e+00 1.0e+01\n5.0e+00 1.2505e+03\n7.5e+00 0.0e+00\n",
    "fortran": "r[um] N[cm-3]\n.25D+01 1.D1\n5. 1250.5\n7.5 0\n",
    "units row": "r,N\n[um],(cm-3)\n" + ROWS,
    "bare units row": "r\tN\nµm\t#/cc\n" + ROWS.replace(",", "\t"),
    "footer": CLEAN + "Total,1260.5\nEnd of file\n",
    "repeated header": HEADER + "2.5,10\n" + HEADER + "5,1250.5\n7.5,0\n",
    "thousands": HEADER + '2.5,10\n5,"1,250.5"\n7.5,0\n',
    "thin spaces": "r (um);N (cm-3)\n2,5;10\n5;1\u202f250,5\n7,5;0\n",
    "full width": CLEAN.replace("2.5", "２．５"),
    "text columns": "probe,r (um),N (cm-3),note\nA,2.5,10,\nA,5,1250.5,in cloud\nA,7.5,0,\n",
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_a_table_as_people_save_it(table_of, text):
    table = table_of(text)
    radius, number = table.find("r"), table.find("N")
    assert table.numbers(radius).tolist() == [2.5, 5, 7.5]
    assert table.numbers(number).tolist() == [10, 1250.5, 0]
    assert table.headings[radius].scale("m") == pytest.approx(1e-6)
    assert table.headings[number].scale("m-3") == pytest.approx(1e6)


@pytest.mark.parametrize(
    ("text", "name", "unit", "scale"),
    [
        ("Radius [µm]", "radius", "m", 1e-6),
        ("RADIUS (ΜM)", "radius", "m", 1e-6),
        ("radius (Âµm)", "radius", "m", 1e-6),
        (r"D ($\mu$m)", "d", "m", 1e-6),
        ("D/mm", "d", "m", 1e-3),
        ("D / mm", "d", "m", 1e-3),
        ("diameter in microns", "diameter", "m", 1e-6),
        ("radius_1_um", "radius 1", "m", 1e-6),
        ("d_min_m", "d min", "m", 1),
        ("D (um) (lower)", "d lower", "m", 1e-6),
        ("N(D) (m⁻³ mm⁻¹)", "n d", "m-4", 1e3),
        ("nd [1/(m^3-mm)]", "nd", "m-4", 1e3),
        ("nd (1/(m^3 mm))", "nd", "m-4", 1e3),
        ("dN/dD_cm-3_um-1", "dn dd", "m-4", 1e12),
        ("dN/dD (#/L/um)", "dn dd", "m-4", 1e9),
        ("dN/dr, cm^{-3} um^{-1}", "dn dr", "m-4", 1e12),
        ("dN/dlog(D) #/cc", "dn dlog d", "m-3", 1e6),
        ("conc_per_litre", "conc", "m-3", 1e3),
        ("N (L-1)", "n", "m-3", 1e3),
        ("N/cm³", "n", "m-3", 1e6),
        ("N (drops per cubic metre)", "n", "m-3", 1),
        ("N (10^6 m**-3)", "n", "m-3", 1e6),
        ("N (1000 m-3)", "n", "m-3", 1e3),
        ("N (10³/m³)", "n", "m-3", 1e3),
        ("geometric_kernel_m3_per_s", "geometric kernel", "m3/s", 1),
        ("K (10⁻⁶ cm³ s⁻¹)", "k", "m3/s", 1e-12),
        ("factor_eps_100cm2s3_1", "factor eps 100cm2s3", "1", 1),
        ("E (%)", "e", "1", 0.01),
    ],
)
def test_headings(text, name, unit, scale):
    assert Heading(text).name == name
    assert Heading(text).scale(unit) == pytest.approx(scale, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "text", ["radius", "radius (furlong)", "radius (?m)", "R (mm/h)", "r x1e6 (m)", "N(D)"]
)
def test_a_unit_is_never_assumed(text):
    with pytest.raises(sbrp.InputError, match="needs a unit"):
        Heading(text).scale("m")


def test_a_comma_that_may_part_thousands(table_of):
    text = "r;N\n5;1,234\n6;12\n"
    with pytest.raises(sbrp.InputError, match=r"line 2 has 1,234.*decimal=comma"):
        table_of(text).numbers(1)
    assert table_of(text, decimal="comma").numbers(1)[0] == 1.234
    assert table_of(text, decimal="point").numbers(1)[0] == 1234
    assert table_of(text + "7;0,5\n").numbers(1)[0] == 1.234
    assert table_of(text + "7;0.5\n").numbers(1)[0] == 1234
    assert table_of(text + "7,5;1\n").numbers(1)[0] == 1.234
    with pytest.warns(sbrp.SbrpWarning, match="read as 1234"):
        assert table_of(text + "7.5;1\n").numbers(1)[0] == 1234


def test_a_point_that_may_part_thousands(table_of):
    assert table_of("r,N\n5,1.234\n6,120\n").numbers(1)[0] == 1.234
    assert table_of("r;N\n5;1.234\n6;0,5\n").numbers(1)[0] == 1234
    for separator in ";\t":
        with pytest.warns(sbrp.SbrpWarning, match=r"read as 1\.234"):
            table_of("r,N\n5,1.234\n6,120\n".replace(",", separator)).numbers(1)


def test_fill_values(table_of):
    fills = ["", "NaN", "NA", "#N/A", "-999", "-9999.0", "-9.999e3", "-32767", "9.96921e36"]
    table = table_of("r,N\n0,-1\n" + "".join(f"1,{fill}\n" for fill in fills))
    np.testing.assert_array_equal(table.numbers(1), [-1] + [np.nan] * len(fills))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "2.5,1O\n5,1\n7.5,0\n", "line 2 has '1O'"),
        (HEADER + "2.5,10\nfive,six\n7.5,0\n", "line 3 has 'six'"),
        (HEADER + "2.5,10\n5,1\n7.5,#DIV/0!\n", "line 4 has '#DIV/0!'"),
        (HEADER + "2.5,10\n5,1\n7.5,1e999\n", "line 4 has '1e999'"),
        (HEADER + "2.5,10\n5,1,250\n7.5,0\n", "line 3 has 3 cells"),
        (HEADER + "2,5,10,5\n5,5,1,5\n", "line 2 has 4 cells"),
        ("a b N\n1 2 3\n2 4\n3 4 5\n", "line 3 has 2 cells"),
        (CLEAN + "second,table\n" + ROWS, "line 5 has 'table'"),
        (HEADER + "2.5,\x1b[2J\n5,1\n6,1\n", r"'\\x1b\[2J'"),
        (HEADER, "no rows with two or more numbers"),
    ],
)
def test_damage_is_named(table_of, text, message):
    with pytest.raises(sbrp.InputError, match=message):
        table_of(text).numbers(1)


@pytest.mark.parametrize("title", ["", "Hall, 1980\n", "Efficiencies\n"])
@pytest.mark.parametrize("corner", ["", "radius (um)"])
def test_a_matrix(table_of, title, corner):
    table = table_of(f"{title}{corner},0.5,1\n10,1,2\n20,3,4\n30,5,6\n")
    np.testing.assert_array_equal(table.heading_numbers(), [np.nan, 0.5, 1])
    assert table.numbers(0).tolist() == [10, 20, 30]


@given(st.text('0123456789,;.\t \n"#-e()/|umr'))
def test_any_text_is_a_table_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text + "\n1,2\n")
    try:
        table = read_table(path, "point")
        columns = [table.numbers(at) for at in range(len(table.headings))]
    except sbrp.InputError:
        return
    assert all(column.shape == (len(table.lines),) for column in columns)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_limits_hold_under_a_memory_cap(tmp_path):
    (tmp_path / "long").write_text("1,2\n" * 10_000_000)
    (tmp_path / "wide").write_text(("1," * 10_000 + "1\n") * 1000)
    (tmp_path / "line").write_text("1," * 10_000_000)
    script = """
import re, resource, sys
import sbrp_core as sbrp
from sbrp_core.files import read_table
cap = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) + 150 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        read_table(path)
    except sbrp.InputError as error:
        print(error)
"""
    command = [sys.executable, "-c", script, "long", "wide", "line"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    for estimate in ("20,000,000 cells", "10,001,000 cells", "20,000,000 characters"):
        assert estimate in printed.stdout

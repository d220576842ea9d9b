import math
import warnings
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbrp_core as sbrp
from sbrp_core import read_spectrum
from sbrp_core._plugins.registry import registry
from sbrp_core.files import read_text

SAMPLES = Path(__file__).parents[2] / "data" / "spectra"


def assert_bins(spectrum, radii_um, per_cm3):
    np.testing.assert_allclose(spectrum.edges * 1e6, radii_um, rtol=1e-9)
    np.testing.assert_allclose(spectrum.bin_number / 1e6, per_cm3, rtol=1e-9)


@given(
    number=st.lists(st.sampled_from([0, 3e6, 1.25e7, 8e7]), min_size=3, max_size=9).filter(any),
    geometric=st.booleans(),
    layout=st.sampled_from(["min max", "centre", "centre width", "min width", "min", "max"]),
    size=st.sampled_from([("radius", 1), ("r", 1), ("diameter", 2), ("Dp", 2)]),
    length=st.sampled_from([("µm", 1e-6), ("mm", 1e-3), ("m", 1)]),
    volume=st.sampled_from([("m-3", 1), ("1/L", 1e3), ("cm^-3", 1e6), ("#/cc", 1e6)]),
    form=st.sampled_from(["N", "dN/dD", "dN/dr", "dN/dlogD", "dN/dlog10r", "dN/dlnD", "dN/dlnr"]),
    heading=st.sampled_from(["{} ({})", "{} [{}]", "{}_{}"]),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    order=st.sampled_from([1, -1]),
)
def test_one_cloud_in_every_form(
    read,
    number,
    geometric,
    layout,
    size,
    length,
    volume,
    form,
    heading,
    marks,
    case,
    encoding,
    order,
):
    steps = np.arange(len(number) + 1)
    edges = 2e-6 * 1.3**steps if geometric else 2e-6 + 1.5e-6 * steps
    low, high = edges[:-1], edges[1:]
    centre = np.sqrt(low * high) if geometric else (low + high) / 2
    sizes = {"min": low, "max": high, "centre": centre, "width": high - low}
    unit = volume[0] + (f" {length[0]}-1" if form in ("dN/dD", "dN/dr") else "")
    widths = {
        "N": 1,
        "dN/dD": 2 * (high - low) / length[1],
        "dN/dr": (high - low) / length[1],
    }.get(form, np.log10(high / low) if "log" in form else np.log(high / low))
    columns = {
        heading.format(f"{size[0]}_{role}", length[0]): sizes[role] * size[1] / length[1]
        for role in layout.split()
    } | {heading.format(form, unit): np.array(number) / widths / volume[1]}
    rows = [
        [f"{value:.14e}".replace(".", marks[1]) for value in row]
        for row in zip(*columns.values(), strict=True)
    ]
    text = "\r\n".join(marks[0].join(row) for row in [list(columns), *rows[::order]])

    spectrum = read(case(text), encoding)

    assert spectrum.number == pytest.approx(sum(number), rel=1e-9)
    water = 1000 * 4 / 3 * math.pi * (number * ((low + high) / 2) ** 3).sum()
    assert spectrum.water == pytest.approx(water, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("diameter_min (um), diameter_max (um), dN/dD (cm-3 um-1)", "{lo},{hi},{half}"),
        ("Dmin [um],Dmax [um],N(D) [cm⁻³ µm⁻¹]", "{lo},{hi},{half}"),
        ("d_min,d_max (um),conc (#/cc)", "{lo},{hi},{n}"),
        ("LowerDiameter(um),UpperDiameter(um),Concentration(1/cm3)", "{lo},{hi},{n}"),
        ("bin_lower_um,bin_upper_um,D_mid_um,N_cm3", "{lo},{hi},{d},{n}"),
        ("bin,Dp (um),dD (um),counts,dN (cm-3),N_err (cm-3)", "{lo},{d},2,7,{n},1"),
        (",D (um),width (um),altitude (m),N (cm-3),LWC (g/m3)", "{lo},{d},2,900,{n},0.1"),
        ("bin number,droplet diameter (µm),number density (cm-3 µm-1)", "{lo},{d},{half}"),
        ("radius (um),diameter (um),N (cm-3),dN/dD (cm-3 um-1)", "{r},{d},{n},{half}"),
        ("N (cm-3),r (um)", "{n},{r}"),
        ("D (um),D_eff (um),N (cm-3),cumulative N (cm-3)", "{d},12,{n},500"),
        ("D (um),n(r) (cm-3 um-1)", "{d},{n}"),
        ("D,dN/dD\num,cm-3 um-1", "{d},{half}"),
    ],
)
def test_real_headers(read, header, row):
    rows = [
        row.format(lo=d - 1, hi=d + 1, d=d, r=d / 2, n=n, half=n / 2)
        for d, n in [(9, 10), (11, 30), (13, 20)]
    ]
    assert_bins(read("\n".join([header, *rows])), [4, 5, 6, 7], [10, 30, 20])


def test_the_samples():
    assert read_spectrum(SAMPLES / "edges.csv").number == pytest.approx(201.95e6)
    assert read_spectrum(str(SAMPLES / "centres.csv")).number == pytest.approx(178150.5e3)


@pytest.mark.parametrize(
    ("header", "missing", "options"),
    [
        ("size (um),N (cm-3)", "size=radius or size=diameter", {"size": "radius"}),
        ("bin_centre (um),dN/dD (cm-3 um-1)", "size=radius", {"size": "RADIUS"}),
        ("radius,N (cm-3)", "size_unit=um", {"size_unit": "µm"}),
        ("radius (?m),N (cm-3)", "size_unit=um", {"size_unit": "um"}),
        ("radius (um),N", "unit=cm-3", {"unit": "1/cm3"}),
        ("radius (um),counts", "unit=cm-3", {"unit": "cm-3"}),
        ("size,N (cm-3)", "size=radius.*size_unit=um", {"size": "radius", "size_unit": "um"}),
        ("r (um),dN/dr (cm-3)", "cm-3 um-1", {"unit": "cm-3 um-1"}),
        ("r (um),dNdlog (cm-3)", "form=per-bin", {"form": "per-bin"}),
        (
            "",
            "no header.*columns=centre",
            {"columns": "centre+value", "size": "radius", "size_unit": "um", "unit": "cm-3"}
            | {"form": "per-bin"},
        ),
    ],
)
def test_what_is_missing_is_named_and_can_be_given(read, header, missing, options):
    text = f"{header}\n4.5,10\n5.5,30\n"
    with pytest.raises(sbrp.InputError, match=missing):
        read(text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The option unit contradicts")
        assert_bins(read(text, **options), [4, 5, 6], [20, 60] if "dD" in header else [10, 30])


def test_an_option_against_the_header_is_followed_with_a_warning(read):
    with pytest.warns(sbrp.SbrpWarning, match="size contradicts"):
        assert_bins(read("r (um),N (cm-3)\n9,1\n11,2", size="diameter"), [4, 5, 6], [1, 2])


def test_choosing_among_columns(read):
    text = "r (um),leg A (cm-3),leg B (cm-3)\n4.5,1,3\n5.5,2,4\n"
    with pytest.raises(sbrp.InputError, match="column=2"):
        read(text)
    for column in ("leg b", "3", 3):
        assert_bins(read(text, column=column), [4, 5, 6], [3, 4])


def test_centres_of_a_probe_with_two_widths(read):
    edges = np.array([2, 3, 4, 5, 6, 8, 10, 12, 14])
    rows = "".join(f"{centre},1\n" for centre in (edges[1:] + edges[:-1]) / 2)
    assert_bins(read("r (um),N (cm-3)\n" + rows), edges, np.ones(8))


def test_arithmetic_centres_of_a_geometric_grid(read):
    text = "r (um),N (cm-3)\n3,1\n6,1\n12,1\n"
    assert_bins(read(text, centres="arithmetic"), [2, 4, 8, 16], [1, 1, 1])


def test_irregular_centres_warn(read):
    with pytest.warns(sbrp.SbrpWarning, match="halfway"):
        assert read("r (um),N (cm-3)\n3,1\n4,1\n9,1\n10,1\n").number == pytest.approx(4e6)


@pytest.mark.parametrize(
    "text", ["radius edge (um),N (cm-3)\n2,1\n3,2\n7,\n", "r_min (um),N (cm-3)\n2,1\n3,2\n7\n"]
)
def test_one_column_of_all_the_edges(read, text):
    assert_bins(read(text), [2, 3, 7], [1, 2])


def test_gaps_are_empty_bins(read):
    text = "r_min (um),r_max (um),dN/dr (cm-3 um-1)\n2,4,1\n6,7,3\n"
    assert_bins(read(text), [2, 4, 6, 7], [2, 0, 3])


def test_a_first_edge_of_zero(read):
    text = "r_min (um),r_max (um),{}\n0,4,{}\n4,8,1\n"
    assert read(text.format("dN/dr (cm-3 um-1)", 2)).number == pytest.approx(12e6)
    assert read(text.format("dN/dlnr (cm-3)", 0)).number == pytest.approx(math.log(2) * 1e6)
    with pytest.warns(sbrp.SbrpWarning, match="starts at zero"):
        spectrum = read(text.format("dN/dlnr (cm-3)", 1))
    assert spectrum.number == pytest.approx((2 + math.log(2)) * 1e6)


@pytest.mark.parametrize("fill", ["-9999", "-999", "NaN", "", "NA"])
def test_fill_values_warn_where_they_could_hide_drops(read, fill):
    with pytest.warns(sbrp.SbrpWarning, match="line 3"):
        spectrum = read(f"r (um),N (cm-3)\n2,1\n4,{fill}\n6,2\n")
    assert_bins(spectrum, [1, 3, 5, 7], [1, 0, 2])
    assert_bins(read(f"r (um),N (cm-3)\n2,1\n4,0\n6,{fill}\n"), [1, 3, 5, 7], [1, 0, 0])


def test_a_fill_value_of_the_users_own(read):
    text = "r (um),N (cm-3)\n2,1\n4,0\n6,-1\n"
    with pytest.raises(sbrp.InputError, match=r"line 4 has a negative.*fill=-1"):
        read(text)
    assert read(text, fill="-1").number == pytest.approx(1e6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r (um),N (cm-3)\n2,1\n2,3\n", "lines 2 and 3 have the same size"),
        ("r (um),N (cm-3)\n2,1\n-4,3\n", "line 3 has a missing or negative size"),
        ("r (um),N (cm-3)\n2,1\n", "one size does not make a bin"),
        ("r (m),N (cm-3)\n5,1\n10,3\n", "likely um"),
        ("r (um),N (cm-3)\n2,-9999\n4,-9999\n", "every bin holds a fill value"),
        ("r (um),N (cm-3)\n2,1e308\n4,1\n", "line 2 has a negative or infinite"),
        ("r_min (um),r_max (um),N (cm-3)\n2,5,1\n4,6,1\n", "line 2 and line 3 overlap"),
        ("r_min (um),r_max (um),N (cm-3)\n2,1,1\n4,6,1\n", "line 2 is not a bin"),
        ("time (s),water (g/m3)\n0,1\n1,2\n", "names a size"),
        ("D (um),dV/dlogD (um3/cm3)\n2,1\n4,2\n", "names a number of drops"),
        ("log10 D (um),N (cm-3)\n1,1\n2,2\n", "names a size"),
        ("D (um),N>D (cm-3)\n1,2\n2,1\n", "names a number of drops"),
        ("time,2,4,6\n0,1,2,3\n1,1,2,3\n", "numbers for headings"),
        pytest.param("r (um),N (cm-3)\n" + "1,1\n" * 200_000, "200,000 bins", id="too many"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "binary"),
        (b"CDF\x01\0\0\0\0\0", "truncated"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(sbrp.InputError, match=f"^Cannot read .*spectrum.csv: .*{message}"):
        read(text)


def test_wrong_options_and_readers():
    with pytest.raises(sbrp.InputError, match="Did you mean 'size_unit'"):
        read_spectrum(SAMPLES / "edges.csv", sizeunit="um")
    with pytest.raises(sbrp.InputError, match="Did you mean 'parsivel'"):
        read_spectrum(SAMPLES / "edges.csv", reader="parsival")
    for name in ("parsivel", "rd80", "nasa-2dvd", "arm", "ncar-raf", "icartt"):
        with pytest.raises(sbrp.InputError, match="Cannot read"):
            read_spectrum(SAMPLES / "edges.csv", reader=name)


def assert_spectrum_or_input_error(read, content, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sbrp.SbrpWarning)
        try:
            spectrum = read(content, **options)
        except sbrp.InputError as error:
            message = str(error)
        else:
            assert 0 <= spectrum.number < math.inf
            assert 0 <= spectrum.water < math.inf
            return
    assert message.isprintable()


@given(st.sampled_from([b"", b"CDF\x01", b"\xff\xfe", b"r (um),N (cm-3)\n1,2\n"]), st.binary())
def test_arbitrary_bytes(read, start, rest):
    assert_spectrum_or_input_error(read, start + rest)


@settings(max_examples=100)
@given(
    sample=st.sampled_from(sorted(SAMPLES.iterdir())),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.sampled_from([0, 1, 5, 10_000]),
            st.sampled_from([*b'-,;.\n "e0\x1b', 0xB5]).map(lambda code: bytes([code]))
            | st.sampled_from([b"", b"e300", b"e-300", b"NaN", b"-9999"]),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_damaged_samples(read, sample, edits):
    content = sample.read_bytes()
    for place, removed, added in edits:
        at = int(place * len(content))
        content = content[:at] + added + content[at + removed :]
    options = {} if sample.suffix == ".csv" else {"record": "all"}
    assert_spectrum_or_input_error(read, content, **options)


@attrs.frozen
class Counter(sbrp.SpectrumReader):
    gain: float = sbrp.option(1.0)

    @classmethod
    def recognises(cls, path):
        return read_text(path).startswith("COUNTER")

    def read(self, path):
        return sbrp.Binned([5e-6, 10e-6], [self.gain * float(read_text(path).split()[1])])


class Blind(sbrp.SpectrumReader):
    @classmethod
    def recognises(cls, path):
        raise RuntimeError("no eyes")

    def read(self, path):
        return None


class Greedy(sbrp.SpectrumReader):
    @classmethod
    def recognises(cls, path):
        return True

    def read(self, path):
        raise KeyError("field")


@pytest.fixture
def add_on():
    before = dict(registry.entries("reader"))
    yield sbrp.register
    registry.entries("reader").clear()
    registry.entries("reader").update(before)


def test_an_add_on_reader(read, add_on):
    assert read("COUNTER 1e8", reader=Counter(gain=3)).number == 3e8
    add_on(Counter)
    assert read("COUNTER 1e8", gain="2").number == 2e8
    assert read("OTHER 1e8", reader="counter:gain=4").number == 4e8


@pytest.mark.parametrize("broken", [Blind, Greedy])
def test_a_broken_reader_does_not_stop_the_others(add_on, broken):
    add_on(broken)
    with pytest.warns(sbrp.SbrpWarning, match=f"'{broken.name}' failed"):
        assert read_spectrum(SAMPLES / "edges.csv").number > 0
    with pytest.warns(sbrp.SbrpWarning, match=broken.name):
        assert read_spectrum(SAMPLES / "rd80.txt", record=0).number > 0
    with pytest.raises(sbrp.PluginError, match=broken.name):
        read_spectrum(SAMPLES / "edges.csv", reader=broken.name)


@pytest.mark.parametrize("heading", ["N (cm-3)/um", "N per um (cm-3)", "Conc/um (cm-3)"])
def test_a_length_outside_the_brackets_belongs_to_the_unit(tmp_path, heading):
    (tmp_path / "a.csv").write_text(f"D (um),{heading}\n10,5\n14,5\n18,5\n")
    assert read_spectrum(tmp_path / "a.csv").number == pytest.approx(60e6)


@pytest.mark.parametrize(
    "header",
    [
        "D (um),n(lg D) (cm-3)",
        "D (um),N (thousands per litre)",
        "D (um),N/1000 (L-1)",
        "D (um),N 10^6 (m-3)",
        "D (um),N (10^6) (m-3)",
        "D (um),N larger than D (cm-3)",
        "D/2 (um),N (cm-3)",
        "r (um),D (um),n (cm-3 um-1)",
    ],
)
def test_a_heading_that_says_more_than_is_understood_is_refused(tmp_path, header):
    rows = [",".join([size] * header.count(",") + ["5"]) for size in ("10", "14", "18")]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    with pytest.raises(sbrp.InputError, match=r"form=|unit=|columns?="):
        read_spectrum(tmp_path / "a.csv")

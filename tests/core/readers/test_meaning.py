"""One cloud, written in many ways: each is read rightly, or refused with the right advice."""

import datetime as dt
import re

import numpy as np
import openpyxl
import pytest

import sbrp_core as sbrp

EDGES = np.arange(4, 29, 4)  # diameters in µm
LOWER, UPPER, MIDDLE = EDGES[:-1], EDGES[1:], EDGES[:-1] + 2
N = np.array([10, 40, 80, 50, 15, 5])  # per cm³
PER_DECADE = N / np.log10(UPPER / LOWER)
GIVEN = {"size": "diameter", "size_unit": "um", "unit": "cm-3", "form": "per-bin"}


def assert_the_cloud(spectrum):
    assert spectrum.number == pytest.approx(2e8, rel=1e-6)
    assert spectrum.water == pytest.approx(0.41934e-3, rel=1e-5)


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows])


def named(pattern):
    return [
        pattern.format(lo=lo, hi=lo + 4, mid=lo + 2, n=at + 1)
        for at, lo in enumerate(LOWER.tolist())
    ]


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("logN (cm-3)", np.log10(N)),
        ("log10(N) [cm-3 um-1]", np.log10(N / 4)),
        ("LOG10_CONC_CM3", np.log10(N)),
        ("ln N(D) (cm-3 um-1)", np.log(N / 4)),
        ("lg dN/dlogD (cm-3)", np.log10(PER_DECADE)),
        ("N [log10(cm-3 um-1)]", np.log10(N / 4)),
        ("N per decade (cm-3)", PER_DECADE),
        ("N/dlogD (cm-3)", PER_DECADE),
        ("ΔN/Δlog D (cm-3)", PER_DECADE),
        ("dC/dlogDp (cm-3)", PER_DECADE),
        ("conc per ln r (cm-3)", PER_DECADE / np.log(10)),
        ("NumConc (cm-3)", N),
        ("ΔN (cm-3)", N),
        ("dN.dD..cm.3.um.1.", N / 4),
        ("CDP droplets leg 12 (cm-3)", N),
        ("N 12:30 (cm-3)", N),
        ("drops per bin (1/cm3)", N),
        ("N normalised by bin width (cm-3 um-1)", N / 4),
    ],
)
def test_headings_that_are_understood(read, heading, values):
    assert_the_cloud(read(table(f"D (um),{heading}", MIDDLE, values)))


@pytest.mark.parametrize(
    "heading",
    [
        "Ncum (cm-3)",
        "CumulativeConc (cm-3)",
        "N(>D) (cm-3)",
        "N (cumulative) (cm-3)",
        "N oversize (cm-3)",
        "N_err (cm-3)",
        "dM/dlogD (cm-3)",
        "N (kg-1)",
        "N (mg-1)",
        "N (%)",
        "N (m-2 s-1)",
        "LWC (g/m3)",
        "10log N (cm-3)",
        "log(N+1) (cm-3)",
        "D^3 dN/dlogD (cm-3)",
        "r dN/dlnr (cm-3)",
        "N up to D (cm-3)",
    ],
)
@pytest.mark.parametrize("options", [{}, {"column": 2}, {"form": "per-bin"}, {"unit": "cm-3"}])
def test_other_quantities_are_refused_with_no_option_to_try(read, heading, options):
    with pytest.raises(sbrp.InputError, match=r"cumulative|another quantity") as refusal:
        read(table(f"D (um),{heading}", MIDDLE, N), **options)
    assert not re.search(r"=\w", str(refusal.value))


@pytest.mark.parametrize(
    "header",
    [
        "D (um),N per octave (cm-3)",
        "D (um),N_log (cm-3)",
        "D (um),N normalized (cm-3)",
        "D (um),N/width (cm-3)",
        "D (um),N/dD (cm-3)",
        "D (um),N(D) (cm-3)",
        "D (um),PSD (cm-3)",
        "D (um),Summenhäufigkeit (cm-3)",
        "D (um),N_max (cm-3)",
        "D (um),N*D (cm-3)",
        "D (um),N/D (cm-3)",
        "D (um),N per g (cm-3)",
        "D (um),N [cm-3] (log10)",
        "D (um),100 N (cm-3)",
        "# values are dN/dlogD\nD (um),N (cm-3)",
        "Concentrations are log10 of the number\nD (um),N (cm-3)",
    ],
)
def test_what_is_not_understood_is_asked(read, header):
    with pytest.raises(sbrp.InputError, match=r"form=|unit="):
        read(table(header, MIDDLE, N))


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("time (s),mean diameter (um),N (cm-3)", range(6)),
        ("altitude (m),D (um),N (cm-3)", range(500, 506)),
        ("Date/Time,radius (um),N (cm-3)", [f"10:0{at}" for at in range(6)]),
        ("row,effective radius (um),N (cm-3)", range(6)),
        ("row,MVD (um),N (cm-3)", range(6)),
        ("row,Dm (um),N (cm-3)", range(6)),
        ("row,D50 (um),N (cm-3)", range(6)),
    ],
)
def test_bulk_values_are_no_spectrum(read, header, first):
    with pytest.raises(sbrp.InputError, match="names a size"):
        read(table(header, first, MIDDLE, N), size="diameter")


def test_a_unit_that_says_more_than_the_option(read):
    with pytest.raises(sbrp.InputError, match=r"decade.*form="):
        read(table("D (um),N (cm-3 per decade)", MIDDLE, PER_DECADE), unit="cm-3")


def test_a_spreadsheets_error_is_no_comment(read):
    with pytest.raises(sbrp.InputError, match="line 2 has '#DIV/0!'"):
        read(table("D (um),N (cm-3)", ["#DIV/0!", *MIDDLE[1:]], N))


@pytest.mark.parametrize("heading", ["", "NaN", "#REF!", "6x", "about 6"])
def test_a_bin_with_a_damaged_heading(read, heading):
    with pytest.raises(sbrp.InputError, match="column 2 is headed"):
        read(wide("time", [heading, *MIDDLE[1:]]), record=1, **GIVEN)


def test_standard_air_is_not_converted(read):
    with pytest.warns(sbrp.SbrpWarning, match="standard temperature"):
        read(table("D (um),N at STP (cm-3)", MIDDLE, N))


@pytest.mark.parametrize(
    "pattern", ["{lo}-{hi}", "{lo} – {hi}", "{lo} to {hi}", '"[{lo}, {hi})"', '"({lo},{hi}]"']
)
@pytest.mark.parametrize("order", [1, -1])
def test_ranges(read, pattern, order):
    cells, values = ["<4", *named(pattern), ">28"], [0, *N, 0]
    assert_the_cloud(read(table("diameter (um),N (cm-3)", cells[::order], values[::order])))


def test_an_open_last_bin_with_drops(read):
    text = table("diameter,N (cm-3)", [*named("{lo}-{hi} µm"), "28+ µm"], [*N, 2])
    with pytest.warns(sbrp.SbrpWarning, match="line 8.*no upper edge"):
        assert_the_cloud(read(text))


@pytest.mark.parametrize("pattern", [">{lo}", "<{hi}", "0-{hi}"])
def test_ranges_that_are_cumulative(read, pattern):
    with pytest.raises(sbrp.InputError, match="cumulative"):
        read(table("diameter (um),N (cm-3)", named(pattern), N))


@pytest.mark.parametrize(
    ("header", "names", "separator"),
    [
        ('"diameter_um" "N_cm3"', named('"{n}"'), " "),
        ('"diameter_um" "N_cm3"', named('"{mid}1"'), " "),
        ("diameter_um\tN_cm3", named("{n}"), "\t"),
        ('"diameter_um","N_cm3"', named('"{n}"'), ","),
        ('"","diameter_um","N_cm3"', named('"{n}"'), ","),
    ],
)
def test_row_names_from_r(read, header, names, separator):
    assert_the_cloud(read(table(header, names, MIDDLE, N, separator=separator)))


def test_row_numbers_taken_for_sizes(read):
    with pytest.raises(sbrp.InputError, match="each of its 3 columns") as refusal:
        read(table("", range(1, 7), MIDDLE, N))
    assert "centre+value" not in str(refusal.value)
    with pytest.warns(sbrp.SbrpWarning, match="only counts the rows"):
        read(table("", range(1, 7), MIDDLE, N), columns="centre+value", **GIVEN)


def wide(first, headings, values=N, times=("12:00:00", "12:00:01"), separator=","):
    rows = [[first, *headings], [times[0], *(0 * np.array(values))], [times[1], *values]]
    return "\n".join(separator.join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    ("first", "pattern", "options"),
    [
        ("time", "{mid}", GIVEN),
        ("", "{mid}.0", GIVEN),
        ("time", "{lo}-{hi}", GIVEN),
        ("time", "{mid} um", GIVEN),
        ("time", "D{mid}", {"size_unit": "um", "unit": "cm-3", "form": "per-bin"}),
        ("time \\ diameter (um)", "{mid}", {"unit": "cm-3", "form": "per-bin"}),
        ("UTC", "N {lo}-{hi} um (cm-3)", {"size": "diameter"}),
        ("UTC", "N_{lo}_{hi}um_cm-3", {"size": "diameter"}),
        ("UTC", "conc diameter {mid}um [#/cc]", {}),
        ("time", "CDP Bin {n}", GIVEN | {"edges": "4+8+12+16+20+24+28"}),
        ("time", "{n}", GIVEN | {"edges": EDGES}),
        ("# bin edges, diameter (um): 4 8 12 16 20 24 28\ntime", "N({n}) (cm-3)", {}),
    ],
)
@pytest.mark.parametrize("separator", [",", "\t"])
def test_one_time_a_row(read, first, pattern, options, separator):
    text = wide(first, named(pattern), separator=separator)
    assert_the_cloud(read(text, record="12:00:01", **options))
    if options:
        with pytest.raises(sbrp.InputError) as refusal:
            read(text, record=1)
        assert "size" in str(refusal.value) or "unit=" in str(refusal.value)


def test_spectra_without_a_header(read):
    assert_the_cloud(read(wide("", [])[1:], record=1, edges=EDGES, **GIVEN))
    with pytest.raises(sbrp.InputError, match="no header"):
        read("4-8,-\n8-12,40\n12-16,80", edges=EDGES, **GIVEN)


def test_bins_that_were_sorted_as_text(read):
    order = sorted(range(1, 13), key=str)
    text = wide("time", [f"bin{at}" for at in order], order)
    spectrum = read(text, record=1, edges=list(range(2, 15)), **GIVEN)
    np.testing.assert_allclose(spectrum.bin_number, np.arange(1, 13) * 1e6)


def test_a_second_row_of_the_header_is_no_record(read):
    text = wide("time", named("bin{n}"), times=("", "12:00:01")) + "\n12:00:02" + ",1" * 6
    with pytest.raises(sbrp.InputError, match="line 2 has no time"):
        read(text, record="all", edges=EDGES, **GIVEN)


def test_the_files_own_totals(read):
    header = ["Number Conc (#/cm^3)", "LWC (g/m^3)", "MVD (um)", *named("CDP Bin {n}")]
    text = wide("End Seconds", header, [200, 0.42, 17, *N], times=(43200, 43201))
    options = GIVEN | {"record": "12:00:01", "edges": EDGES}
    assert_the_cloud(read(text, **options))
    with pytest.warns(sbrp.SbrpWarning, match=r"water is 3\.355 g/m3.*LWC.* is 0\.42"):
        read(text, **options | {"size": "radius"})
    with pytest.warns(sbrp.SbrpWarning, match="its number is"):
        read(text, **options | {"form": "dN/dlogD"})


@pytest.mark.parametrize(
    "text",
    [
        table("# LWC = 0.42 g/m3\n{} (um),N (cm-3)", MIDDLE, N),
        table("liquid water content (g m-3),0.42\n\n{} (um),N (cm-3)", MIDDLE, N),
        table("{} (um),N (cm-3),LWC (g/m3)", MIDDLE, N, N * MIDDLE**3 * np.pi / 6e6),
        table("{} (um),N (cm-3),total LWC (g/m3)", MIDDLE, N, [0.42] * 6),
    ],
)
def test_the_totals_of_one_spectrum(read, text):
    assert_the_cloud(read(text.format("diameter")))
    with pytest.warns(sbrp.SbrpWarning, match="disagrees"):
        read(text.format("radius"))


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "cloud.xlsx"
    book.active.append(["Notes on flight 3"])
    sheet = book.create_sheet("Leg 1")
    for row in [["A title"], [], ["D (µm)", "dN/dD (cm-3 µm-1)"], *zip(MIDDLE, N / 4, strict=True)]:
        sheet.append([None, *row])
    book.save(path)
    assert_the_cloud(sbrp.read_spectrum(path))
    sheet = book.create_sheet("Series")
    sheet.append(["time", *MIDDLE])
    sheet.append([dt.datetime(2024, 6, 3, 12), *[1.234] * 6])
    sheet.append([dt.datetime(2024, 6, 3, 12, 0, 1), *N])
    book.save(path)
    with pytest.raises(sbrp.InputError, match=r"sheet=.*Leg 1, Series"):
        sbrp.read_spectrum(path)
    assert_the_cloud(sbrp.read_spectrum(path, sheet="series", record="12:00:01", **GIVEN))
    assert sbrp.read_spectrum(path, sheet="Series", record=0, **GIVEN).number == pytest.approx(
        7.404e6
    )
    path.write_bytes(path.read_bytes().replace(b"xl/styles.xml", b"xl/stylez.xml", 1))
    with pytest.raises(sbrp.InputError, match="damaged workbook"):
        sbrp.read_spectrum(path)


def icartt(variables, rows, *comments):
    names = ", ".join(["Time_Start", *(line.split(",")[0] for line in variables)])
    header = [
        *["Nobody", "No institute", "Made-up probe", "No mission", "1, 1"],
        *["2024, 06, 03, 2024, 06, 04", "1", "Time_Start, seconds, seconds after midnight UTC"],
        *[len(variables), ", ".join(["1"] * len(variables)), ", ".join(["-9999"] * len(variables))],
        *[*variables, 0, len(comments) + 1, *comments, names],
    ]
    records = [", ".join(map(str, [36000 + at, *row])) for at, row in enumerate(rows)]
    return "\n".join(map(str, [f"{len(header) + 1}, 1001", *header, *records]))


LISTED = "OTHER_COMMENTS: Bin edges, diameter (um): 4, 8, 12, 16, 20, 24, 28"


@pytest.mark.parametrize(
    ("line", "values", "comments"),
    [
        ("#/cm3, drops with {lo} < diameter <= {hi} um", N, []),
        ("#/cm3, number of droplets with {lo} um ≤ D < {hi} um", N, []),
        ("#/cm3, concentration of droplets with diameters between {lo} and {hi} microns", N, []),
        ("#/cm3, diameter from {lo} um to {hi} um", N, []),
        ("#/cm3, diameter (um) {lo}-{hi}", N, []),
        ("#/cm3, mid diameter {mid} um width 4 um", N, []),
        ("#/cm3, width 4 um, centre diameter {mid} um", N, []),
        ("#/cm3, diameter: {mid} um centre, 4 um width", N, []),
        ("#/cm3, lower diameter {lo} um, upper diameter {hi} um", N, []),
        ("#/cm3, number concentration in bin {n}", N, [LISTED]),
        ("#/cm3, number", N, [LISTED, "DATA_INFO: concentrations are per bin"]),
        ("#/L/um, diameters {lo}-{hi}um", 250 * N, []),
        ("#/cm3/um, upper diameter {hi} um", N / 4, []),
        ("#/cm3, number concentration divided by dlogD", PER_DECADE, [LISTED]),
        ("#/cm3, CldMicro_NumSizeDist_InSitu_Optical_Drop_AMB, dNdlogD", PER_DECADE, [LISTED]),
        ("#/cm3, log10 of dN/dlogD", np.log10(PER_DECADE), [LISTED]),
    ],
)
def test_icartt_that_is_understood(read, line, values, comments):
    assert_the_cloud(read(icartt(named("CDP_Bin0{n}, " + line), [values], *comments)))


@pytest.mark.parametrize(
    ("line", "comments", "message"),
    [
        ("number", [LISTED], "whether.*per bin.*form=per-bin"),
        ("diameter {mid} um", [], "form=per-bin"),
        ("diameter {lo}-{hi} um", ["DATA_INFO: bins are dN/dD, per micron"], "dN/dD.*cm-3 um-1"),
        ("diameter {lo}-{hi} um", ["DATA_INFO: normalized by the bin width"], "normalized"),
        ("diameter {lo}-{hi} um", ["Values are per logarithmic interval"], "logarithmic"),
        ("diameter {lo}-{hi} um", ["Each is divided by the size of its bin"], "divided"),
        ("{lo}-{hi} um", ["MVD is the median volume diameter"], "size=radius"),
        ("dN/dlogD", [LISTED, "DATA_INFO: we report log10 of the values"], "log10 of"),
        ("diameter {lo}-{hi} um, scaled by Stokes number", [], "scaled, stokes"),
        ("drops with diameter > {lo} um", [], "cumulative"),
        ("in bin, diameter {mid} +/- 2 um", [], "edges="),
        ("in bin", [LISTED.replace("Bin", "CAS bin")], "edges="),
        ("in bin", [LISTED + " (CAS)"], "edges="),
        ("in bin", ["The FSSP flew too.", LISTED], "edges="),
        ("in bin", [LISTED.replace("Bin", "Velocity bin")], "edges="),
        ("in bin", [LISTED.replace("Bin", "log10 of bin")], "edges="),
    ],
)
def test_icartt_that_is_not(read, line, comments, message):
    with pytest.raises(sbrp.InputError, match=message):
        read(icartt(named("CDP_Bin0{n}, #/cm3, " + line), [N], *comments))


def test_icartt_with_two_probes(read):
    variables = [*named("CDP_Bin0{n}, #/cm3, per bin"), *named("CAS_Bin0{n}, #/cm3, per bin")]
    other = "CAS bin edges, diameter (um): 1, 2, 3, 4, 5, 6, 7"
    for comment in (other, LISTED):
        with pytest.raises(sbrp.InputError, match="edges="):
            read(icartt(variables, [[*N, *N]], comment), probe="CDP")
    text = icartt(variables, [[*N, *N]], other, LISTED.replace("Bin", "CDP bin"))
    assert_the_cloud(read(text, probe="CDP"))
    assert read(text, probe="CAS").edges[-1] == pytest.approx(3.5e-6)


def test_icartt_with_an_open_last_bin(read):
    variables = [
        *named("cbin0{n}, #/L/um, diameters {lo}-{hi}um"),
        "cbin07, #/L/um, diameters >28um",
    ]
    assert_the_cloud(read(icartt(variables, [[*250 * N, 0]])))


def test_icartt_limits_of_detection(read):
    variables = named("CDP_Bin0{n}, #/cm3, diameter {lo}-{hi} um")
    text = icartt(
        variables, [[20, *N[1:]], [-88, *N[1:]], [-77, *N[1:]]], "LLOD_FLAG: -88", "ULOD_FLAG: -77"
    )
    assert_the_cloud(read(text, record="0..1"))
    with pytest.warns(sbrp.SbrpWarning, match="above the limit of detection.*CDP_Bin01"):
        read(text, record="all")


def test_icartt_totals_of_the_same_probe_are_checked(read):
    variables = [
        "N_CAS, #/cm3",
        "CDP_conc, #/cm3",
        *named("CDP_Bin0{n}, #/cm3, diameter {lo}-{hi} um"),
    ]
    assert_the_cloud(read(icartt(variables, [[900, 200, *N]])))
    with pytest.warns(sbrp.SbrpWarning, match="CDP_conc"):
        read(icartt(variables, [[200, 900, *N]]))


@pytest.mark.parametrize(
    ("record", "last"), [("10:00..10:01", 120), ("10:00:00..10:01:00", 61), ("0..10:00", 60)]
)
def test_a_range_of_minutes_holds_all_their_seconds(read, record, last):
    rows = [[at] * 6 for at in range(1, 181)]
    text = icartt(named("CDP_Bin0{n}, #/cm3, diameter {lo}-{hi} um"), rows)
    assert read(text, record=record).bin_number[0] == pytest.approx((1 + last) / 2 * 1e6)


def test_a_time_of_day_in_a_file_of_two_days(read):
    text = wide("time", MIDDLE, times=("2024-06-03 12:00:10", "2024-06-04 12:00:20"))
    with pytest.raises(sbrp.InputError, match="Add the date"):
        read(text, record="12:00", **GIVEN)
    assert_the_cloud(read(text, record="2024-06-04T12:00", **GIVEN))

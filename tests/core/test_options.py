import contextlib
import json
from pathlib import Path
from typing import Literal

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbrp_core as sbrp
from sbrp_core._base.options import configure
from sbrp_core._plugins.factories import parse_spec


@attrs.frozen
class Options:
    plain: float = 2.0
    count: int = 1
    flag: bool = False
    file: Path | None = None
    dissipation: float = sbrp.option(0.01, unit="m2/s3", above=0)
    flux: Literal["linear", "upstream"] = sbrp.option("linear")


def test_text_becomes_the_fields_type():
    spec = (
        "x:plain=3,count=9007199254740993,flag=Yes,file=a.csv,dissipation=400cm2/s3,flux=UPSTREAM"
    )
    made = configure(Options, *parse_spec(spec))
    assert made == Options(3.0, 2**53 + 1, True, Path("a.csv"), made.dissipation, "upstream")
    assert made.dissipation == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("x:disipation=1", "Did you mean 'dissipation'"),
        ("x:flux=liner", "Did you mean 'linear'"),
        ("x:count=1.5", "whole number"),
        ("x:plain=nan", "must be a number"),
        ("x:plain=1e999", "finite"),
        ("x:plain=3um", "needs no unit"),
        ("x:dissipation=0", "above 0"),
        ("x:dissipation=1furlongz", "not a unit"),
        ("x:plain", "Cannot read"),
        ("x:plain=1,5", "Cannot read"),
        ("x:plain=1,plain=2", "twice"),
    ],
)
def test_mistakes_are_named(spec, message):
    with pytest.raises(sbrp.InputError, match=message):
        configure(Options, *parse_spec(spec))


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("1g/m3", "kg/m3", 1e-3),
        ("1 g m-3", "kg/m3", 1e-3),
        ("1 g·m⁻³", "kg/m3", 1e-3),
        ("100/cm^3", "m-3", 1e8),
        ("100 cm**-3", "m-3", 1e8),
        ("5 per litre", "m-3", 5e3),
        ("10μm", "m", 1e-5),
        ("1e1um", "m", 1e-5),
        ("1.5h", "s", 5400),
        ("20 degC", "K", 293.15),
        ("20°C", "K", 293.15),
        ("850mb", "Pa", 85000),
        ("20C", "K", 293.15),
        ("850hPa", "Pa", 85000),
        ("90%", "", 0.9),
    ],
)
def test_units_as_people_write_them(text, unit, value):
    assert sbrp.as_number(text, "x", unit) == pytest.approx(value)


@given(st.dictionaries(st.from_regex(r"[a-z]\w{0,8}", fullmatch=True), st.text()))
def test_any_quoted_value_survives(options):
    spec = "name:" + ",".join(f"{key}={json.dumps(value)}" for key, value in options.items())
    assert parse_spec(spec) == ("name", options)


PIECES = [*'0123456789.,:="/*^-e \\()%°_', "um", "degC", "m", "dB", "plain=", "dissipation="]


@given(st.lists(st.sampled_from(PIECES)).map("".join) | st.text())
def test_any_text_is_read_or_refused_clearly(text):
    for spec in (f"x:{text}", f"x:dissipation=1{text}"):
        with contextlib.suppress(sbrp.InputError):
            assert configure(Options, *parse_spec(spec)).dissipation > 0

import datetime as dt

import attrs
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core.files import Heading

U = pint.UnitRegistry()


def labelled(values, units):
    return xr.DataArray(values, attrs={"units": units})


WAYS = {
    "pint": U.Quantity,
    "text": lambda value, unit: f"{value} {unit}",
    "xarray": labelled,
    "variable": lambda value, unit: labelled(value, unit).variable,
    "pint in xarray": lambda value, unit: xr.DataArray(U.Quantity(np.array(value), unit)),
}


@pytest.mark.parametrize("given", WAYS.values(), ids=WAYS)
def test_every_way_in_converts_or_refuses(given):
    assert sbrp.drop_mass(given(30.0, "um")) == pytest.approx(1.13097e-10, rel=1e-5, abs=0)
    assert sbrp.drop_radius(given(1.13097e-7, "g")) == pytest.approx(30e-6, rel=1e-5)
    cloud = sbrp.Gamma(water=given(0.005, "g/m**3"), radius=given(10.0, "um"))
    assert (cloud.water, cloud.radius) == pytest.approx((5e-6, 10e-6))
    assert sbrp.BulkState(given(100.0, "cm**-3"), 1e-3).cloud_number == pytest.approx(1e8)
    binned = sbrp.Binned([given(5.0, "um"), given(0.01, "mm")], [given(1.0, "cm**-3")])
    assert binned.edges == pytest.approx([5e-6, 10e-6])
    hall = sbrp.make_kernel("hall")
    table = hall.table([given(1e-9, "g"), given(1e-7, "g")])
    assert table[0, 1] == pytest.approx(hall(1e-12, 1e-10), rel=1e-9, abs=0)
    with pytest.raises(sbrp.InputError, match="converts to m"):
        sbrp.drop_mass(given(30.0, "g"))


def test_arrays_that_name_their_units():
    series = pd.Series([10.0, 20.0])
    series.attrs["units"] = "micrometers"
    for radii in (labelled([10, 20], "µm"), labelled([1.0, 2.0], "1e-5 m"), series):
        assert sbrp.as_array(radii, "radii", "m") == pytest.approx([10e-6, 20e-6])
    assert sbrp.as_number(xr.DataArray(3.0), "x", "m") == 3
    assert sbrp.as_number(labelled(20.0, "deg_C"), "x", "K") == pytest.approx(293.15)
    with pytest.raises(sbrp.InputError, match="'dollops' is not a unit"):
        sbrp.drop_mass(labelled(1.0, "dollops"))
    with pytest.raises(sbrp.InputError, match="per mass of air"):
        sbrp.Gamma(water=labelled(1.0, "g kg-1"), radius=1e-5)


def test_an_option_of_several_values():
    @attrs.frozen
    class Options:
        radii: np.ndarray = sbrp.option(unit="m")

    assert Options([10, 20] * U.um).radii == pytest.approx([10e-6, 20e-6])


@pytest.mark.parametrize(
    "span",
    [
        dt.timedelta(minutes=2),
        np.timedelta64(2, "m"),
        np.timedelta64(120 * 10**9, "ns"),
        pd.Timedelta("2min"),
        xr.DataArray(np.timedelta64(120 * 10**9, "ns")),
    ],
    ids=repr,
)
def test_a_span_of_time_is_seconds(standard_cloud, span):
    run = sbrp.simulate(standard_cloud, "long", "lfm", duration=span, every=span)
    assert run.time.tolist() == pytest.approx([0, 120])
    with pytest.raises(sbrp.InputError, match="converts to m"):
        sbrp.drop_mass(span)


@pytest.mark.parametrize(
    "unit",
    ["1/m3 mm", "1/(m^3 mm)", "1/(m^3-mm)", "1(m^3 mm)", "m-3 mm-1", "#/m3/mm", "(m3 mm)^-1"],
)
def test_headings_and_values_share_one_rule(unit):
    assert sbrp.as_number(f"1 {unit}", "x", "m-4") == pytest.approx(1e3)
    assert Heading(f"N [{unit}]").scale("m-4") == pytest.approx(1e3)


@pytest.mark.parametrize(
    "value", ["1 100 m", "2 1", "5-", "1 m^0.5", "1 (m", np.datetime64("2024-06-03T00:00", "ns")]
)
def test_what_is_not_one_quantity(value):
    with pytest.raises(sbrp.InputError):
        sbrp.as_number(value, "x", "m")

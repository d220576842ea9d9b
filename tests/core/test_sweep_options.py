import csv
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core._runs.ranges import expanded

CLOUD = sbrp.Gamma(1e-3, 10e-6)
KINDS = ("kernel", "solver", "scheme")


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("hall:pressure=500:1000:500hPa", ["pressure=50000", "pressure=100000"]),
        ("hall:temperature=0:10:10degC", ["temperature=273.15", "temperature=283.15"]),
        ("pinsky:regime=still-air,stratocumulus", ["regime=still-air", "regime=stratocumulus"]),
        (
            "sb2001:nu=0,1,dt=1,2min",
            ["nu=0,dt=60", "nu=0,dt=120", "nu=1,dt=60", "nu=1,dt=120"],
        ),
        ("sbrp-sde:seed=1:2:1,members=4", ["seed=1,members=4", "seed=2,members=4"]),
        ("sbrp-sde:seed=12345678901234567,2", ["seed=12345678901234567", "seed=2"]),
        (r"tabulated:file=C:\a.csv", [r"file=C:\a.csv"]),
        ('tabulated:file="a=1,b.csv",base=hall', ['file="a=1,b.csv",base=hall']),
    ],
)
def test_lists_and_ranges(spec, options):
    name = spec.partition(":")[0]
    assert expanded(KINDS, spec) == [f"{name}:{each}" for each in options]


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        ("ayala-wang:dissipation=0:0.1", "first:last:step"),
        ("ayala-wang:dissipation=0.1:0:0.02", "rises"),
        ("ayala-wang:dissipation=0:0.1:0", "first:last:step"),
        ("ayala-wang:dissipation=0,04", "decimal point"),
        ("ayala-wang:dissipation=0:0.1:1e-9", "limit"),
        ("ayala-wang:dissipation=0:1:0.5hPa", "converts to"),
        ("ayala-wang:dissipaton=0:0.1:0.05", "Did you mean 'dissipation'"),
    ],
)
def test_bad_ranges_are_refused(kernel, message):
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.sweep(CLOUD, kernel)


def test_the_coordinate_is_the_option_that_ran():
    swept = sbrp.sweep(CLOUD, "golovin:b=0.5:1.5:0.5", "lfm", duration=600).squeeze()
    assert swept.b.values.tolist() == [0.5, 1, 1.5]
    number = (swept.cloud_number + swept.rain_number).sel(time=600)
    np.testing.assert_allclose(number, CLOUD.number * np.exp(-swept.b * 0.6), rtol=0.01)


def test_coordinates_of_objects_of_mixed_lists_and_with_taken_names():
    kernels = [sbrp.make_kernel("hall", pressure=pressure) for pressure in ("600 hPa", 8e4)] + [
        "long"
    ]
    swept = sbrp.sweep(CLOUD, kernels, ["sb2001:nu=2,3", "sb2001"], duration=1)
    np.testing.assert_array_equal(swept.pressure, [6e4, 8e4, np.nan])
    np.testing.assert_array_equal(swept.method_nu, [2, 3, np.nan])
    assert (swept.pressure.units, swept.nu.item()) == ("Pa", 0)
    assert "switch" not in swept.coords
    paired = sbrp.sweep(CLOUD, kernels[:2], "lfm:dt=1,2", paired=True, duration=1)
    assert paired["dt"].values.tolist() == [1, 2]


def test_csv_has_a_row_for_each_member(cli):
    flags = "--radius 12,14um --kernel golovin:b=1,2 --solver lfm:dt=2:4:2 --until 0.1"
    assert cli(f"sweep {flags} -o a.csv").code == cli(f"sweep {flags} -o a.nc").code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a.nc"]
    rows = list(csv.DictReader(Path("a.csv").read_text("utf-8").splitlines()))
    whole = xr.load_dataset("a.nc").swap_dims(cloud="radius", kernel="b", method_name="dt")
    assert len(rows) == 8
    for row in rows:
        row = {heading.split()[0]: text for heading, text in row.items()}
        member = whole.sel({name: float(row[name]) for name in ("radius", "b", "dt")})
        assert float(row["t10"]) == member.t10


@pytest.mark.parametrize("output", ["a.nc", "a.csv"])
def test_a_resumed_sweep_says_how_many_members_it_kept(cli, output):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sbrp.sweep(
            CLOUD,
            "golovin:b=1,2,3",
            sbrp.make_solver("lfm"),
            duration=60,
            output=output,
            progress=interrupt,
        )
    command = f"sweep --kernel golovin:b=1,2,3 --solver lfm --duration 60 -o {output}"
    assert "kept 2 of 3 members" in cli(command).err
    assert "kept" not in cli(command).err


@pytest.mark.parametrize(
    "kernel",
    [
        'kernel = "hall:pressure=600,800hPa,temperature=280"',
        'kernel = "hall:pressure=600:800:200hPa"',
        '[kernel]\nname = "hall"\npressure = "600:800:200 hPa"',
        '[kernel]\nname = "hall"\npressure = ["600 hPa", "800 hPa"]',
        '[kernel]\nname = "hall"\npressure = ["600 hPa", 8e4]',
    ],
)
def test_a_case_file_can_hold_lists_and_ranges(cli, kernel):
    Path("case.toml").write_text(f'solver = "lfm"\nduration = 1\n{kernel}')
    assert cli("sweep case.toml").code == 0
    assert xr.load_dataset("sweep.nc").pressure.values.tolist() == [6e4, 8e4]


def test_a_columns_options_are_swept_too():
    swept = sbrp.sweep("kid:droplets=50,150/cm3", "hall", "sb2006", duration=60)
    assert swept.droplets.values.tolist() == [5e7, 1.5e8]

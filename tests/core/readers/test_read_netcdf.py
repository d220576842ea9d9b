from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core.files import read_netcdf

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]


def write(path, layout="NETCDF4", records=None):
    with netCDF4.Dataset(path, "w", format=layout) as file:
        file.title = "odd length"
        file.createDimension("time", records)
        file.createDimension("bin", 3)
        file.createVariable("flag", "i2", ("time", "bin"))[:] = np.ones((4, 3))
        file.createVariable("time", "f8", ("time",))[:] = np.arange(4)
        file["time"].units = "seconds since 2020-01-01"
        file.createVariable("n", "f4", ("time", "bin"), fill_value=-9999)[:] = [[1, 2, -9999]] * 4
    return path


@pytest.mark.parametrize("layout", FORMATS)
def test_the_file_is_loaded_and_let_go(tmp_path, layout):
    dataset = read_netcdf(write(tmp_path / "a.nc", layout))
    netCDF4.Dataset(tmp_path / "a.nc", "w").close()
    np.testing.assert_array_equal(dataset["n"][3], [1, 2, np.nan])
    np.testing.assert_array_equal(dataset["time"], [0, 1, 2, 3])
    dataset.close()


@pytest.mark.parametrize("records", [None, 4])
@pytest.mark.parametrize("layout", FORMATS)
def test_a_file_cut_anywhere_is_refused(tmp_path, layout, records):
    whole = write(tmp_path / "a.nc", layout, records).read_bytes()
    assert read_netcdf(tmp_path / "a.nc")["n"].sum() == 12
    for size in range(len(whole) - 1, 8, -len(whole) // 25):
        (tmp_path / "cut.nc").write_bytes(whole[:size])
        with pytest.raises(sbrp.InputError, match="is truncated"):
            read_netcdf(tmp_path / "cut.nc")


def test_a_lone_record_variable_has_no_padding(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("time", None)
        file.createVariable("flag", "i1", ("time",))[:] = np.ones(9)
    assert read_netcdf(tmp_path / "a.nc")["flag"].sum() == 9


def test_foreign_and_missing_files(tmp_path):
    (tmp_path / "a.nc").write_text("time,water\n0,1\n")
    with pytest.raises(sbrp.InputError, match="not a netCDF file"):
        read_netcdf(tmp_path / "a.nc")
    with pytest.raises(sbrp.InputError, match="no such file"):
        read_netcdf(tmp_path / "b.nc")


@pytest.mark.parametrize("name", ["values", "x"])
def test_a_small_file_that_declares_too_much(tmp_path, name):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 10**11)
        file.createVariable(name, "f8", ("x",), chunksizes=[1000])
    with pytest.raises(sbrp.InputError, match=r"800\.0 GB.*limit is 4 GB"):
        read_netcdf(tmp_path / "a.nc")


def test_several_threads(tmp_path):
    paths = [write(tmp_path / f"{layout}.nc", layout) for layout in FORMATS[2:]] * 20
    with ThreadPoolExecutor(8) as pool:
        assert {float(data["n"].sum()) for data in pool.map(read_netcdf, paths)} == {12}

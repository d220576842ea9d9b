import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import attrs
import netCDF4
import numpy as np
import pytest
import xarray as xr

import sbrp_core as sbrp
from sbrp_core._records import history
from sbrp_core.files import replacing
from sbrp_core.files._migration import migrated
from sbrp_solvers.closure.calibration import Calibration

STORED = Path(__file__).parents[2] / "data" / "stored"
CLOUD = sbrp.Gamma(1e-3, 10e-6) + sbrp.Binned([50e-6, 60e-6, 80e-6], [100, 10])


@attrs.frozen
class Private(sbrp.CollisionKernel):
    note: str = ""

    def evaluate(self, x, y):
        return x + y


@pytest.fixture(scope="module")
def run():
    return sbrp.simulate(CLOUD, "hall", "lfm", 600)


@pytest.mark.parametrize("method", ["lfm", "galerkin", "sb2006", "sbrp-sde:members=3"])
def test_a_saved_run_comes_back_whole_and_resumes(tmp_path, method):
    kernel = 1.5 * sbrp.make_kernel("hall") + sbrp.make_kernel("golovin", b=0.01)
    air = {"air_density": 0.9} if method == "sb2006" else {}
    first = sbrp.simulate(CLOUD, kernel, method, 600, 60, **air)
    first.save(tmp_path / "run.nc")
    loaded = sbrp.load(tmp_path / "run.nc")
    xr.testing.assert_identical(loaded.to_xarray(), first.to_xarray())
    assert (loaded.cloud, loaded.kernel, loaded.method) == (CLOUD, kernel, first.method)
    whole = sbrp.simulate(CLOUD, kernel, first.method, 1200, 60, **air)
    xr.testing.assert_allclose(loaded.resume(600).to_xarray(), whole.to_xarray(), 1e-12, 1e-30)


def test_xarray_reads_it_with_units(tmp_path, run):
    run.save(tmp_path / "run.nc")
    dataset = xr.load_dataset(tmp_path / "run.nc")
    np.testing.assert_array_equal(dataset.elapsed, run.time)
    assert dataset.time[1] - dataset.time[0] == np.timedelta64(10, "s")
    assert dataset.rain_water.units == "kg m-3"
    np.testing.assert_array_equal(dataset.rain_water, run.rain_water)
    assert sorted(
        name for name, variable in dataset.variables.items() if "units" not in variable.attrs
    ) == [
        "radius_bounds",
        "time",
    ]


def test_csv_holds_the_moments_to_the_last_digit(tmp_path, run):
    run.save(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().startswith("time (s),cloud_number (m-3),")
    rows = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(rows[:, 4], run.rain_water)


def test_a_file_outlives_its_plugin_and_its_text_stays_text(cli):
    kernel = Private(note="$\\frac{$ [red]\x1b[2J\x00 =cmd() é")
    sbrp.simulate(CLOUD, kernel, "lfm", 60).save("run.nc")
    assert cli("plot run.nc").code == 0
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    loaded = sbrp.load("run.nc")
    assert loaded.case.kernel.options["note"] == kernel.note
    refusal = cli("run --resume run.nc").err
    assert "[red]\\x1b[2J" in refusal
    assert "kernel=" in refusal
    assert loaded.resume(60, kernel=kernel).time[-1] == 120
    with pytest.raises(sbrp.InputError, match="was made with private"):
        loaded.resume(60, kernel=sbrp.make_kernel("hall"))


def edit(path, **attributes):
    with netCDF4.Dataset(path, "a") as file:
        file.setncatts(attributes)


def flip_a_value(path):
    content = path.read_bytes()
    value = sbrp.load(path).cloud_number[3].tobytes()
    path.write_bytes(content.replace(value, bytes(8)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "truncated"),
        (lambda path: path.write_text("time,water\n"), "not a netCDF"),
        (lambda path: path.unlink(), "run.nc"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path), "another program"),
        (lambda path: edit(path, sbrp_format_version=99), "Upgrade"),
        (lambda path: edit(path, sbrp_case="{}"), "damaged"),
        (flip_a_value, "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(tmp_path, run, damage, message):
    run.save(tmp_path / "run.nc")
    damage(tmp_path / "run.nc")
    with pytest.raises(sbrp.InputError, match=message):
        sbrp.load(tmp_path / "run.nc")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["run.nc", "run.csv", "run.png"])
def test_a_full_disk_leaves_the_old_file(tmp_path, name):
    def small_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    (tmp_path / name).write_text("old")
    # Without -B, Python would leave truncated bytecode for every later import.
    command = [sys.executable, "-B", "-m", "sbrp_core", "run", "--output", name]
    done = subprocess.run(command, cwd=tmp_path, preexec_fn=small_disk, capture_output=True)
    assert done.returncode == 1
    assert f"Error: Cannot write {name}".encode() in done.stderr
    assert b"Traceback" not in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("NetCDF: HDF error")], ids=repr)
def test_no_memory_is_not_blamed_on_the_disk(tmp_path, run, monkeypatch, error):
    monkeypatch.setattr("sbrp_core.files._cf.write_variables", mock.Mock(side_effect=error))
    with pytest.raises(sbrp.InputError, match="memory") as caught:
        run.save(tmp_path / "run.nc")
    assert "free space" not in str(caught.value)


def test_an_interrupt_leaves_the_old_file(tmp_path):
    def write_half():
        with replacing(tmp_path / "a.txt") as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_saving_keeps_links_and_permissions(tmp_path, run):
    (tmp_path / "real.csv").touch(mode=0o640)
    (tmp_path / "link.csv").symlink_to("real.csv")
    run.save(tmp_path / "link.csv")
    assert (tmp_path / "link.csv").is_symlink()
    assert (tmp_path / "real.csv").read_text().startswith("time")
    assert os.stat(tmp_path / "real.csv").st_mode & 0o777 == 0o640


@pytest.mark.parametrize("name", ["spectral", "galerkin", "ensemble"])
def test_results_of_format_1_still_open_and_resume(name):
    stored = sbrp.load(STORED / f"result-v1-{name}.nc")
    again = sbrp.simulate(stored.cloud, stored.kernel, stored.method, 1800, 300)
    np.testing.assert_allclose(stored.resume(600).rain_water, again.rain_water, 1e-3, 1e-9)
    assert stored.plot().axes


@pytest.mark.parametrize("name", ["galerkin", "calibrated"])
def test_results_of_format_2_still_open_and_resume(name):
    """Their fingerprints must still match, and the closure's file exists only in the result."""
    stored = sbrp.load(STORED / f"result-v2-{name}.nc")
    assert stored.case.fingerprints["kernel"].values.size
    again = sbrp.simulate(stored.cloud, stored.kernel, stored.method, 1800, 300)
    np.testing.assert_allclose(stored.resume(600).rain_water, again.rain_water, 1e-3, 1e-9)
    assert stored.plot().axes


RESUMED = json.loads((STORED / "result-82870a2-resumed.json").read_text())


@pytest.mark.parametrize("name", RESUMED)
def test_results_of_82870a2_go_on_as_that_release_went_on(name):
    """They hold no weights, so a shipped closure must never change."""
    run = sbrp.load(STORED / f"result-82870a2-{name}.nc").resume(600)
    found = [series[-1].sum() for series in (run.cloud_number, run.rain_number, run.rain_water)]
    # That release ventilated drops 0.3 % too much.
    np.testing.assert_allclose(found, RESUMED[name], rtol=3e-3 if "column" in name else 1e-6)


def test_a_saved_run_outlives_a_refit(tmp_path, monkeypatch):
    scheme, old = "calibrated", Calibration.load(STORED / "closure-v2.json")
    with monkeypatch.context() as earlier:
        earlier.setattr("sbrp_solvers.fitting._scheme._loaded", lambda *_: old)
        sbrp.simulate(CLOUD, old.kernel, scheme, 600, 600).save(tmp_path / "run.nc")
        whole = sbrp.simulate(CLOUD, old.kernel, scheme, 1200, 600)
    own = attrs.evolve(whole.method, calibration=old)
    sbrp.simulate(CLOUD, old.kernel, own, 600, 600).save(tmp_path / "own.nc")
    refitted = sbrp.simulate(CLOUD, old.kernel, scheme, 1200, 600)
    assert refitted.rain_water[-1] != pytest.approx(whole.rain_water[-1], rel=1e-4, abs=0)
    for name, given in (("run", None), ("run", str(whole.method)), ("own", None)):
        sbrp.load(tmp_path / f"{name}.nc").resume(300, 600, method=given).save(tmp_path / "on.nc")
        resumed = sbrp.load(tmp_path / "on.nc").resume(300)
        np.testing.assert_allclose(resumed.final_state, whole.final_state, rtol=1e-12)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_result_opens_after_a_rate_is_added(monkeypatch, version):
    path = STORED / f"result-v{version}-galerkin.nc"
    stored = sbrp.load(path)
    monkeypatch.setattr(history, "RATES", (*history.RATES, "breakup"))
    monkeypatch.setattr(history, "ProcessRates", dict)
    rates = sbrp.load(path).rates
    np.testing.assert_array_equal(rates["accretion"], stored.rates.accretion)
    assert rates["accretion"].any()
    assert rates["breakup"].tolist() == [0] * stored.time.size


def test_a_missing_rate_is_damage(tmp_path):
    dataset = xr.load_dataset(STORED / "result-v1-galerkin.nc")
    dataset.drop_vars("accretion").to_netcdf(tmp_path / "run.nc")
    with pytest.raises(sbrp.InputError, match="damaged"):
        sbrp.load(tmp_path / "run.nc")


def test_each_version_takes_the_migrations_after_it():
    steps = [lambda done: [*done, "1 to 2"], lambda done: [*done, "2 to 3"]]
    taken = [migrated([], version, steps, Path("file")) for version in (1, 2, 3)]
    assert taken == [["1 to 2", "2 to 3"], ["2 to 3"], []]
    for version, message in ((4, "Upgrade"), (0, "whole number"), ("x", "whole number")):
        with pytest.raises(sbrp.InputError, match=message):
            migrated([], version, steps, Path("file"))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_sweep_has_what_a_new_one_has(version):
    stored = xr.load_dataset(STORED / f"sweep-v{version}.nc").transpose(..., "time")
    new = sbrp.sweep(sbrp.Gamma(1e-3, 14e-6), "hall", "lfm", duration=1200)
    for name in stored.data_vars:
        assert new[name].dims == stored[name].dims
        assert new[name].attrs.get("units") == stored[name].attrs.get("units")
    xr.testing.assert_equal(new.coords.to_dataset(), stored.coords.to_dataset())
    np.testing.assert_allclose(new.t10, stored.t10, rtol=1e-6)


@pytest.fixture(scope="module")
def our_files(tmp_path_factory, run):
    class Fractional(sbrp.BulkScheme):
        extra_moments = (sbrp.Moment("rain", 1.5),)

        def evaluate(self, state, kernel):
            return sbrp.ProcessRates()

        def evaluate_extra(self, state, kernel, rates):
            return {self.extra_moments[0]: (0.0, 0.0)}

    folder, column = tmp_path_factory.mktemp("files"), sbrp.make_column("kid", layer=300)
    flow = sbrp.make_environment("stratocumulus", layer=150, threads=1)
    run.save(folder / "box.nc")
    sbrp.simulate(CLOUD, "hall", Fractional(), 60).save(folder / "moments.nc")
    sbrp.simulate(CLOUD, "hall", "multimoment", 60).save(folder / "weights.nc")
    sbrp.simulate(column, "hall", "lfm:bins_per_doubling=1", 60).save(folder / "column.nc")
    sbrp.simulate(flow, "hall", "kessler", 20).save(folder / "flow.nc")
    sbrp.sweep(CLOUD, "golovin:b=1,2", "sb2006", duration=60, output=folder / "sweep.nc")
    return sorted(folder.iterdir())


def test_cdo_reads_our_files(our_files):
    if not shutil.which("cdo"):
        pytest.skip("CDO is not installed")
    for path in our_files:
        command = ["cdo", "-s", "outputf,%.17g", "-seltimestep,3", "-selname,cloud_water", path]
        read = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
        expected = xr.load_dataset(path).cloud_water.isel(time=2)
        np.testing.assert_array_equal(np.array(read, float), expected.values.ravel())


def test_udunits_knows_our_units(our_files):
    if not shutil.which("udunits2"):
        pytest.skip("UDUNITS is not installed")
    datasets = [xr.load_dataset(path, decode_times=False) for path in our_files]
    units = {array.attrs.get("units", "1") for one in datasets for array in one.variables.values()}
    for unit in units:
        assert not subprocess.run(["udunits2", "-H", unit, "-W", ""], capture_output=True).stderr


def test_time_comes_first_and_a_sweep_declares_its_coordinates(our_files):
    for path in our_files:
        with netCDF4.Dataset(path) as file:
            assert not any("time" in array.dimensions[1:] for array in file.variables.values())
            if path.stem == "sweep":
                assert {"b", "cloud_label"} <= {*file["t10"].coordinates.split()}


def test_a_sweep_records_the_files_of_its_spectra(cli):
    files = [STORED.parent / "spectra" / name for name in ("edges.csv", "centres.csv")]
    flags = " ".join(f"--spectrum {file}" for file in files)
    assert "centres.csv" in cli(f"sweep {flags} --scheme kessler --duration 60").out
    assert xr.load_dataset("sweep.nc").spectrum_file.values.tolist() == [*map(str, files)]

"""Is this the same plugin? The answer, and what goes by it."""

import shutil
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
import sbrp_kernels
from sbrp_core import Fingerprint

STORED = Path(__file__).parents[1] / "data" / "stored"
HALL = sbrp.make_kernel("hall")
STRENGTH = {"kernel": 1.0, "scheme": 1.0, "solver": 1.0}


class Additive(sbrp.CollisionKernel):
    def evaluate(self, x, y):
        return STRENGTH["kernel"] * 1.5 * (x + y)


class Draining(sbrp.BulkScheme):
    def evaluate(self, state, kernel):
        return sbrp.ProcessRates(autoconversion=STRENGTH["scheme"] * 1e-3 * state.cloud_water)


class Hasty(sbrp.SpectrumSolver):
    def prepare(self, cloud, kernel, threshold):
        return sbrp.make_solver("lfm").prepare(cloud, STRENGTH["solver"] * kernel, threshold)


@attrs.frozen
class FromFile(sbrp.BulkScheme):
    file: Path = sbrp.option()

    def evaluate(self, state, kernel):
        frequency = float(self.file.read_text().split()[0])
        return sbrp.ProcessRates(autoconversion=frequency * state.cloud_water)


def reloaded(run, folder):
    run.save(folder / "run.nc")
    return sbrp.load(folder / "run.nc")


def test_it_goes_by_values_with_room_for_round_off():
    hall = Fingerprint.of(HALL)
    assert hall == Fingerprint.of(sbrp.make_kernel("hall"))
    assert hall.matches(Fingerprint.of((1 + 1e-12) * HALL))
    assert hall != Fingerprint.of((1 + 1e-12) * HALL)
    for other in (1.0001 * HALL, sbrp.make_kernel("hall:pressure=1000hPa"), Additive()):
        assert not hall.matches(Fingerprint.of(other))


def test_a_kernel_that_refuses_some_sizes_is_known_by_the_others():
    class Cloudy(Additive):
        def evaluate(self, x, y):
            if x.max() > 1e-6:
                raise ValueError("too large")
            return super().evaluate(x, y)

    assert not Fingerprint.of(Cloudy()).matches(Fingerprint.of(2 * Cloudy()))


@pytest.mark.parametrize(
    ("kind", "method"), [("kernel", "lfm"), ("scheme", "draining"), ("solver", "hasty")]
)
def test_edited_code_is_noticed(
    standard_cloud, fresh_registry, tmp_path, monkeypatch, kind, method
):
    for plugin in (Additive, Draining, Hasty):
        sbrp.register(plugin)
    run = sbrp.simulate(standard_cloud, "additive", method, 60)
    loaded = reloaded(run, tmp_path)

    def sweep(progress=None):
        settings = {"duration": 60, "output": tmp_path / "sweep.nc", "progress": progress}
        return sbrp.sweep([standard_cloud] * 3, "additive", method, workers=1, **settings)

    with pytest.raises(SystemExit):
        sweep(sys.exit)
    monkeypatch.setitem(STRENGTH, kind, 1 + 1e-13)
    assert loaded.resume(60).time[-1] == 120
    monkeypatch.setitem(STRENGTH, kind, 1.05)
    for earlier in (run, loaded):
        with pytest.raises(sbrp.InputError, match="now computes other values"):
            earlier.resume(60)
    expected = sbrp.simulate(standard_cloud, "additive", method, 60).rain_water[-1]
    assert abs(expected / run.rain_water[-1] - 1) > 0.01
    with sweep() as swept:
        np.testing.assert_allclose(swept.rain_water[..., -1], expected, rtol=1e-12)


def test_a_function_among_the_options_is_judged_by_its_values(standard_cloud, tmp_path):
    def kernel(efficiency):
        return sbrp_kernels.Gravitational(efficiency=lambda big, small: efficiency + 0 * big)

    loaded = reloaded(sbrp.simulate(standard_cloud, kernel(0.1), "lfm", 60), tmp_path)
    assert loaded.resume(60, kernel=kernel(0.1)).time[-1] == 120
    with pytest.raises(sbrp.InputError, match="other values"):
        loaded.resume(60, kernel=kernel(0.3))


@pytest.mark.parametrize("fate", [Path.unlink, lambda file: file.write_text("5e-3")])
def test_a_saved_run_brings_the_files_of_its_plugins(
    standard_cloud, fresh_registry, tmp_path, fate
):
    sbrp.register(FromFile)
    file, elsewhere = tmp_path / "frequency.txt", tmp_path / "elsewhere.txt"
    file.write_text("1e-3")
    loaded = reloaded(sbrp.simulate(standard_cloud, HALL, FromFile(file), 60), tmp_path)
    shutil.copy(file, elsewhere)
    fate(file)
    for method in (None, FromFile(elsewhere)):
        longer = reloaded(loaded.resume(60, method=method), tmp_path).resume(60)
        assert longer.cloud_water[-1] == pytest.approx(1e-3 * np.exp(-0.18))
    elsewhere.write_text("1e-3 and more that no probe reaches")
    with pytest.raises(sbrp.InputError, match="a file that it reads"):
        loaded.resume(60, method=FromFile(elsewhere))


def test_a_calibrated_run_goes_on_without_its_closure_file(standard_cloud, tmp_path):
    file = shutil.copy(STORED / "closure-v1.json", tmp_path)
    kernel = sbrp.make_kernel("hall")
    scheme = sbrp.make_scheme("calibrated", file=file, nu=0)
    run = sbrp.simulate(standard_cloud, kernel, scheme, 600, 60)
    whole = sbrp.simulate(standard_cloud, kernel, scheme, 1200, 60)
    Path(file).unlink()
    for earlier in (run, reloaded(run, tmp_path)):
        np.testing.assert_allclose(earlier.resume(600).rain_water, whole.rain_water, rtol=1e-12)


def test_options_that_no_probe_shows_are_compared_too(standard_cloud):
    run = sbrp.simulate(standard_cloud, HALL, "lfm", 60)
    assert run.resume(60, kernel=1.0 * HALL).time[-1] == 120
    for method in ("lfm:dt=5", "galerkin"):
        with pytest.raises(sbrp.InputError, match="was made with lfm"):
            run.resume(60, method=method)


def test_a_scheme_with_unseeded_noise_still_resumes(standard_cloud):
    noise = np.random.default_rng(0)

    class Noisy(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            return sbrp.ProcessRates(autoconversion=1e-3 * noise.random() * state.cloud_water)

    assert sbrp.simulate(standard_cloud, HALL, Noisy(), 60).resume(60).time[-1] == 120

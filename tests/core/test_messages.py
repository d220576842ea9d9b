"""Messages that once misled, or were missing."""

import json
import tracemalloc

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp

CLOUD = sbrp.Gamma(1e-3, 10e-6)


@attrs.frozen
class Draining(sbrp.BulkScheme):
    branching: bool = False

    def evaluate(self, state, kernel):
        rate = 1e-3 * np.tanh(1e3 * state.cloud_water) * state.cloud_water
        if self.branching and not rate.any():
            return sbrp.ProcessRates()
        return sbrp.ProcessRates(autoconversion=rate)


def test_a_user_can_find_out_why_a_scheme_is_not_traced(cli, fresh_registry):
    sbrp.register(Draining)
    assert Draining().why_not_traced(sbrp.make_kernel("hall")) is None
    reason = json.loads(cli("check draining:branching=true --json").out)["why_not_traced"]
    assert f"line {Draining.evaluate.__code__.co_firstlineno + 2} of {__file__}" in reason


@pytest.mark.parametrize(
    ("cloud", "solver"),
    [
        (CLOUD, "sdm:particles=160,members=100000"),
        (sbrp.make_column("deck:layer=0.1m,mixing=0"), "lfm:bins_per_doubling=64"),
    ],
)
def test_work_that_cannot_fit_is_refused_before_it_takes_memory(cloud, solver):
    sbrp.simulate(CLOUD, "hall", "sdm:particles=2", 0)  # for the imports
    tracemalloc.start()
    try:
        with pytest.raises(sbrp.InputError, match="would fill"):
            sbrp.simulate(cloud, "hall", solver)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_help_of_compare_names_the_schemes_that_it_runs(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    scores = sbrp.compare(sbrp.make_column("kid", layer=300), "hall", duration=20).scores
    names = " and ".join(score.run.method.name for score in scores)
    assert f"in a column {names}." in " ".join(cli("compare --help").out.split())


def test_an_environment_that_cannot_be_made_again_names_a_real_argument(tmp_path):
    column = sbrp.make_column("kid", layer=300, fall_speed=lambda radii: 1 + 0 * radii)
    sbrp.simulate(column, "hall", "kessler", 20).save(tmp_path / "run.nc")
    loaded = sbrp.load(tmp_path / "run.nc")
    with pytest.raises(sbrp.InputError, match="as column="):
        _ = loaded.column
    assert loaded.resume(20, column=column).time[-1] == 40


@pytest.mark.parametrize(
    ("top", "cell"),
    [("1O,20,30", 2), ("NaN,20,30", 2), (",20,30", 2), ("10,2O,30", 3), ("10,20,3O", 4)],
)
def test_a_bad_cell_in_a_matrixs_top_row_is_named(tmp_path, top, cell):
    rows = f"R (um) \\ r (um) \\ K (m3/s),{top}\n10,1,2,3\n20,2,3,4\n30,3,4,5\n"
    (tmp_path / "kernel.csv").write_text(rows)
    with pytest.raises(sbrp.InputError, match=f"cell {cell} of the matrix's top row"):
        sbrp.make_kernel("tabulated", file=tmp_path / "kernel.csv")


def test_a_band_that_misses_the_solvers_onset_is_reported():
    run = sbrp.simulate(CLOUD, "hall")
    with pytest.warns(sbrp.SbrpWarning, match="far from the solver's 1812 s"):
        sbrp.make_scheme("sbrp-sde", run=run)


def test_a_kernel_without_a_closure_is_told_of_its_equal():
    with pytest.raises(sbrp.InputError, match="ayala-wang:dissipation=0,pressure=85000"):
        sbrp.simulate(CLOUD, "hall:pressure=850hPa", "multimoment")

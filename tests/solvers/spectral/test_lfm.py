import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbrp_core as sbrp
from sbrp_solvers.spectral._lfm_loop import FluxLoop

RADII = np.geomspace(0.6e-6, 5e-3, 3000)


def l1_error(cloud, name, bins_per_doubling):
    kernel = sbrp.make_kernel(name)
    solver = sbrp.make_solver("lfm", bins_per_doubling=bins_per_doubling, dt=1.0)
    run = sbrp.simulate(cloud, kernel, solver, duration=3600, every=3600)
    miss = run.mass_density(RADII)[-1] - kernel.exact_mass_density(cloud, 3600, RADII)
    return np.trapezoid(np.abs(miss), np.log(RADII)) / cloud.water


@pytest.mark.parametrize("kernel", ["golovin", "constant", "product"])
def test_converges_to_the_exact_solution(standard_cloud, kernel):
    coarse, usual, fine = (l1_error(standard_cloud, kernel, bins) for bins in (2, 4, 8))
    assert usual <= 0.04
    assert fine < 0.6 * usual
    assert usual < 0.6 * coarse


@pytest.mark.filterwarnings("ignore::sbrp_core.SbrpWarning")
@given(
    kernel=st.sampled_from(["hall", "long", "golovin", "product", "constant"]),
    dt=st.sampled_from([3.0, 30.0, 600.0]),
    bins_per_doubling=st.integers(1, 9),
    water=st.floats(1e-5, 1e-2),
    radius=st.floats(3e-6, 1e-3),
    nu=st.floats(0, 30),
)
def test_positive_and_conservative_at_any_step(kernel, dt, bins_per_doubling, water, radius, nu):
    solver = sbrp.make_solver("lfm", dt=dt, bins_per_doubling=bins_per_doubling)
    run = sbrp.simulate(sbrp.Gamma(water, radius, nu), kernel, solver, duration=3000, every=600)
    assert run.spectra.water.min() >= 0
    np.testing.assert_allclose(run.cloud_water + run.rain_water, water, rtol=1e-12)


def test_the_papers_grid_overflows_and_says_so(standard_cloud):
    solver = sbrp.make_solver("lfm", bins=130)
    assert sbrp.drop_radius(solver.grid.masses[-1]) == pytest.approx(1.01e-3, rel=0.01)
    with pytest.warns(sbrp.SbrpWarning, match="left the top of the grid"):
        run = sbrp.simulate(standard_cloud, "hall", solver)
    assert run.overflow_water[-1] > 0.5e-3
    np.testing.assert_allclose(run.moment(1) + run.overflow_water, 1e-3, rtol=1e-12)
    np.testing.assert_allclose(run.cloud_water + run.rain_water, 1e-3, rtol=1e-12)
    # Nothing piles up: the last bins rise no faster than they do on a grid that goes on.
    ours, uncut = (
        result.spectra.water[-1, 127:130]
        for result in (run, sbrp.simulate(standard_cloud, "hall", "lfm"))
    )
    assert (ours[1:] / ours[:-1] < uncut[1:] / uncut[:-1]).all()


@pytest.mark.parametrize("solver", ["lfm:dt=5", "galerkin"])
@pytest.mark.parametrize("vectors", ["portable", "avx2"])
def test_every_instruction_set_gives_the_same_answer(standard_cloud, monkeypatch, solver, vectors):
    widest = sbrp.simulate(standard_cloud, "hall", solver)
    monkeypatch.setenv("SBRP_VECTORS", vectors)
    narrow = sbrp.simulate(standard_cloud, "hall", solver)
    np.testing.assert_allclose(narrow.spectra.water, widest.spectra.water, rtol=0, atol=1e-12)


@pytest.mark.parametrize("bins_per_doubling", [1, 3, 8])
def test_cells_side_by_side_step_as_they_do_alone(bins_per_doubling):
    grid = sbrp.make_solver("lfm", bins_per_doubling=bins_per_doubling, largest=5e-4).grid
    table = sbrp.make_kernel("hall").table(grid.masses)
    clouds = [sbrp.Gamma(1e-3, radius, 3) for radius in np.geomspace(5e-6, 1e-4, 6)]
    together = np.array([0 * grid.water_state(clouds[0]), *map(grid.water_state, clouds)])
    alone, loop = together.copy(), FluxLoop(grid.masses, table, bins_per_doubling)
    loop.advance(together, 100, 5.0, 2)
    for state in alone:
        loop.advance(state[None], 100, 5.0, 2)
    assert alone[-1, -1] > 1e-5  # overflow
    np.testing.assert_allclose(together, alone, rtol=0, atol=1e-16)


def test_the_process_keeps_its_denormals(standard_cloud):
    for solver in ("lfm", "galerkin"):
        sbrp.simulate(standard_cloud, "hall", solver, duration=60)
    assert np.float64(1e-308) / 1e4 * 1e4 > 0


def test_other_threads_run_during_the_loop(standard_cloud):
    grid = sbrp.make_solver("lfm").grid
    loop = FluxLoop(grid.masses, sbrp.make_kernel("hall").table(grid.masses), 4)
    arguments = (grid.water_state(standard_cloud)[None], 20_000, 0.1, 2)
    worker = threading.Thread(target=loop.advance, args=arguments)
    worker.start()
    turns = 0
    while worker.is_alive():
        turns += 1
        time.sleep(0.001)
    assert turns > 5  # a loop that kept the GIL would allow one or two


def test_ctrl_c_stops_a_long_run():
    program = (
        "import sbrp_core as sbrp\n"
        "cloud, solver = sbrp.Gamma(1e-3, 10e-6), 'lfm:bins_per_doubling=16,dt=0.001'\n"
        "sbrp.simulate(cloud, 'hall', solver, 0.001)\n"
        "print('ready', flush=True)\n"
        "sbrp.simulate(cloud, 'hall', solver, 9000, every=9000)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    heed_interrupts = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    with subprocess.Popen([sys.executable, "-c", heed_interrupts + program], **pipes) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()

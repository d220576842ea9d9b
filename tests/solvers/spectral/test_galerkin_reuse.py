"""What the Galerkin solver keeps between runs, and how it behaves among threads."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core import Gamma, drop_mass, simulate
from sbrp_solvers.spectral._galerkin import _reuse, _solver


@pytest.fixture
def tables(monkeypatch):
    """The tables built during the test, which starts with none kept."""
    built, tabulate = [], _solver.tabulate

    def recording(*arguments):
        built.append(tabulate(*arguments))
        return built[-1]

    _reuse.forget()
    monkeypatch.setattr(_solver, "tabulate", recording)
    return built


def assert_golovin(kernel, b):
    """The number falls as exp(−bLt), which tells what kernel the table was made from."""
    number = simulate(Gamma(1e-3, 10e-6), kernel, "galerkin", 100).cloud_number
    assert number[-1] / number[0] == pytest.approx(np.exp(-0.1 * b), rel=1e-4)


class Mutable(sbrp.CollisionKernel):
    b = 1.0

    def evaluate(self, x, y):
        return self.b * (x + y)


def test_a_sweep_shares_two_tables(tables):
    for radius in range(9, 16):
        for nu in (0, 2, 4):
            for water in (2e-4, 2e-3):
                simulate(Gamma(water, radius * 1e-6, nu), "hall", "galerkin", 0)
    assert len(tables) == 2


def test_unhashable_kernel_is_reused_until_it_changes(tables):
    @attrs.define
    class Weighted(sbrp.CollisionKernel):
        weights: np.ndarray

        def evaluate(self, x, y):
            return self.weights.sum() * (x + y)

    kernel = Weighted(np.array([0.5, 0.5]))
    assert_golovin(kernel, 1)
    assert_golovin(Weighted(np.array([0.5, 0.5])), 1)
    assert len(tables) == 1
    kernel.weights[0] = 1.5
    assert_golovin(kernel, 2)


def test_changed_attributes_are_noticed(monkeypatch):
    kernel = Mutable()
    assert_golovin(kernel, 1)
    monkeypatch.setattr(Mutable, "b", 2.0)
    assert_golovin(kernel, 2)
    kernel.b = 3.0
    assert_golovin(kernel, 3)


def test_change_too_local_for_any_sample_is_noticed(tables):
    def define(boost):
        @attrs.frozen
        class Redefined(sbrp.CollisionKernel):
            def evaluate(self, x, y):
                near = np.abs(np.log(x * y / drop_mass(10e-6) ** 2)) + np.abs(np.log(x / y)) < 0.2
                return (x + y) * (1 + boost * near)

        return Redefined()

    for boost in (0, 1):
        simulate(Gamma(1e-3, 10e-6), define(boost), "galerkin", 0)
    assert not np.array_equal(tables[0].blocks, tables[1].blocks)


def test_kernel_that_cannot_be_inspected_is_built_each_time(tables):
    kernel = Mutable()
    kernel.lock = threading.Lock()
    assert_golovin(kernel, 1)
    assert_golovin(kernel, 1)
    assert len(tables) == 2


def test_oldest_tables_make_room(tables, monkeypatch):
    assert_golovin("golovin:b=1", 1)
    monkeypatch.setattr(_reuse, "MOST_BYTES", 2.5 * tables[0].nbytes)
    for b in (2, 3, 3):
        assert_golovin(f"golovin:b={b}", b)
    assert len(tables) == 3
    assert_golovin("golovin:b=1", 1)
    assert len(tables) == 4


def test_threads_share_a_table_and_agree_exactly(tables):
    def run(radius):
        return simulate(Gamma(1e-3, radius), "hall", "galerkin").spectra.water

    radii = np.linspace(10e-6, 15e-6, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, radii))
    assert len(tables) == 1
    np.testing.assert_array_equal(together, [run(radius) for radius in radii])


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_ctrl_c_stops_the_compiled_loop(standard_cloud):
    solver = sbrp.make_solver("galerkin")
    evolution = solver.prepare(standard_cloud, 1e9 * sbrp.make_kernel("hall"), 40e-6)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.02)
    try:
        with pytest.raises(KeyboardInterrupt):
            evolution.advance(evolution.start, 3600)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert evolution.advance.loop.steps < _solver.MAX_STEPS

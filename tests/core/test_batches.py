"""Runs that step together, against the same runs alone."""

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp
from sbrp_core._runs import executors

CLOUDS = [
    sbrp.Gamma(water, radius, nu)
    for water in (0.5e-3, 2e-3)
    for radius in (11e-6, 13e-6, 15e-6)
    for nu in (0, 1, 4)
]


@attrs.frozen
class Untraceable(sbrp.BulkScheme):
    """Its rain has a closed form. It refuses wet clouds, or warns of them, if asked to."""

    wet: str = "fine"
    calls = []  # noqa: RUF012

    def evaluate(self, state, kernel):
        self.calls.append(state.cloud_water.size)
        if ((state.cloud_water > 1e-3) & (state.rain_water > 5e-4)).any():
            if self.wet == "refused":
                raise sbrp.InputError("Too wet.")
            if self.wet == "doubted":
                sbrp.warn("Rather wet.")
        return sbrp.ProcessRates(autoconversion=1e-3 * state.cloud_water)


@attrs.frozen
class NegativeWhenWet(sbrp.BulkScheme):
    def evaluate(self, state, kernel):
        rate = np.where(state.rain_water > 5e-4, -1, 1e-3 * state.cloud_water)
        return sbrp.ProcessRates(autoconversion=rate)


@pytest.mark.parametrize("method", ["galerkin", "sb2006", "calibrated"])
def test_each_run_of_a_batch_equals_itself_alone_to_the_last_bit(method):
    kernel = sbrp.make_kernel("hall")
    cases = [
        {"cloud": cloud, "kernel": kernel, "method": method, "until": until, "duration": 5000}
        for cloud, until in zip(CLOUDS, [0.3, 0.9] * 9, strict=True)
    ]
    cases[3]["every"] = 45
    for case, run in zip(cases, sbrp.simulate_many(cases), strict=True):
        alone = sbrp.simulate(**case)
        np.testing.assert_array_equal(run.time, alone.time)
        np.testing.assert_array_equal(run.moments.rows, alone.moments.rows)
        np.testing.assert_array_equal(run.rates.accretion, alone.rates.accretion)
        np.testing.assert_array_equal(run.final_state, alone.final_state)


def test_a_sweeps_clouds_are_cells_of_one_array():
    Untraceable.calls.clear()
    swept = sbrp.sweep(CLOUDS, "golovin", Untraceable(), duration=120, workers=1)
    assert 9 in Untraceable.calls
    cloud = swept.cloud_water.squeeze().transpose("cloud", "time").to_numpy()
    np.testing.assert_allclose(cloud, cloud[:, :1] * np.exp(-1e-3 * swept.time.values), rtol=1e-12)


@pytest.mark.parametrize(
    ("scheme", "fails", "words"),
    [
        (Untraceable(wet="refused", dt=60), True, "Too wet"),
        (Untraceable(wet="doubted", dt=60), False, "Rather wet"),
        (NegativeWhenWet(), True, "negative"),
    ],
)
def test_a_failure_or_a_warning_stays_with_its_own_member(scheme, fails, words):
    mixed = [sbrp.Gamma(water, 8e-6, 4) for water in [0.4e-3, 2e-3] * 8]
    with pytest.warns(sbrp.SbrpWarning, match="8 of 16 members"):
        swept = sbrp.sweep(mixed, "golovin", scheme, duration=600, every=60, workers=1).squeeze()
    assert swept.failed.values.tolist() == [False, fails] * 8
    assert [words in text for text in swept.message.values] == [False, True] * 8


def test_a_batch_that_is_lost_is_tried_again_member_by_member(monkeypatch):
    run_members = executors.run_members

    def dying(members, *arguments):
        if any(member.cloud is CLOUDS[1] for member in members):
            raise OSError("The worker died.")
        return run_members(members, *arguments)

    monkeypatch.setattr(executors, "run_members", dying)
    with pytest.warns(sbrp.SbrpWarning, match="1 of 18 members failed"):
        swept = sbrp.sweep(CLOUDS, "hall", duration=60, workers=1)
    assert swept.failed[1].all()


def test_a_subclass_that_replaces_advance_is_not_bypassed():
    @attrs.frozen
    class Still(NegativeWhenWet):
        def prepare(self, start, kernel, threshold):
            return attrs.evolve(super().prepare(start, kernel, threshold), advance=lambda s, _: s)

    swept = sbrp.sweep(CLOUDS, "golovin", Still(), duration=60, workers=1)
    assert (swept.cloud_water == swept.cloud_water.isel(time=0)).all()


def test_a_traced_scheme_is_not_taken_for_itself_before_a_change():
    matrix = np.array([[1e-3]])

    @attrs.frozen
    class Linear(sbrp.BulkScheme):
        def evaluate(self, state, kernel):
            return sbrp.ProcessRates(autoconversion=(matrix @ np.stack([state.cloud_water]))[0])

    for frequency in (1e-3, 2e-3, 1e-3):
        matrix[...] = frequency
        cloud = sbrp.simulate(CLOUDS[0], "golovin", Linear(), 600).cloud_water
        assert cloud[-1] == pytest.approx(cloud[0] * np.exp(-600 * frequency), rel=1e-12)

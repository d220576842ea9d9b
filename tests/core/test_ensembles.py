"""A solver may run an ensemble: the result holds each member's moments and the mean spectrum."""

import attrs
import numpy as np
import pytest

import sbrp_core as sbrp

CLOUD = sbrp.Gamma(water=1e-3, radius=12e-6)
FACTORS = (0.8, 1.0, 1.3)


@attrs.frozen
class Scaled(sbrp.SpectrumSolver):
    """lfm on the cloud with each of three amounts of water."""

    spread: str = "physical"

    def prepare(self, cloud, kernel, threshold):
        lfm = sbrp.make_solver("lfm:bins_per_doubling=2,dt=5")
        one = lfm.prepare(cloud, kernel, threshold)

        def describe(states):
            parts = [one.describe(states[:, member]) for member in range(len(FACTORS))]
            names = ("number", "water", "overflow")
            stacked = (np.stack([getattr(it, name) for it in parts], axis=1) for name in names)
            return sbrp.Spectra(parts[0].edges, *stacked)

        return sbrp.Evolution(
            start=np.outer(FACTORS, one.start),
            advance=lambda state, seconds: np.array([one.advance(it, seconds) for it in state]),
            describe=describe,
            spread=self.spread,
        )


def test_members_and_their_mean_survive_saving_and_resuming(tmp_path):
    alone = [
        sbrp.simulate(
            sbrp.Gamma(it * 1e-3, 12e-6), "hall", "lfm:bins_per_doubling=2,dt=5", 1200, 60
        )
        for it in FACTORS
    ]
    sbrp.simulate(CLOUD, "hall", Scaled(), 600, 60).save(tmp_path / "run.nc")
    run = sbrp.load(tmp_path / "run.nc").resume(600, method=Scaled())
    assert (run.spread, alone[0].spread) == ("physical", None)
    assert run.to_xarray().attrs["ensemble_spread"] == "physical"
    np.testing.assert_allclose(run.moments.rain_water.T, [it.rain_water for it in alone], rtol=1e-7)
    mean = np.mean([it.spectra.water for it in alone], axis=0)
    np.testing.assert_allclose(run.spectra.water, mean, rtol=1e-7, atol=1e-20)


def test_only_a_physical_spread_lets_members_differ_in_water():
    with pytest.warns(sbrp.SbrpWarning, match="does not conserve water"):
        sbrp.simulate(CLOUD, "hall", Scaled("numerical"), 60)


@pytest.mark.filterwarnings("ignore:.*left the physical region")
def test_compare_draws_a_solvers_band_beside_a_schemes():
    found = sbrp.compare(
        CLOUD, "hall", "sbrp-sde:members=9,dt=30,parameters=fitted", solver=Scaled(), duration=1800
    )
    figure = found.plot()
    (rain,) = (axes for axes in figure.axes if "Rain water" in axes.get_title(loc="left"))
    assert len(rain.collections) == 2
    assert len({text.get_position() for text in rain.texts}) == 2
    assert figure.legends[0].texts[0].get_text() == "scaled (physical spread)"


def test_the_command_says_what_the_spread_means(cli, fresh_registry):
    sbrp.register(Scaled)
    for command in ("run", "compare --scheme sb2001 --no-figure"):
        assert "members is physical" in cli(f"{command} --solver scaled --duration 5min").out

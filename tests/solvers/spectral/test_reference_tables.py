from pathlib import Path

import numpy as np
import pytest

import sbrp_core as sbrp

TABLES = Path(__file__).parents[2] / "data" / "reference"


FINE = "lfm:bins_per_doubling=16"


@pytest.mark.parametrize(
    ("kernel", "table", "solver", "percent", "onsets"),
    [
        ("hall", "hall", FINE, (0.3, 0.5, 1.2), (1815, 2257)),
        ("hall", "hall", "galerkin", (0.4, 2.2, 4.0), (1812, 2254)),
        ("long-efficiency", "long_efficiency", FINE, (0.5, 0.6, 1.4), (1761, 2100)),
        ("long-efficiency", "long_efficiency", "galerkin", (1.5, 2.9, 3.3), (1756, 2095)),
        ("long", "long_polynomial", FINE, (0.5, 0.5, 1.8), (1795, 2167)),
        ("long", "long_polynomial", "galerkin", (1.6, 2.8, 3.7), (1790, 2162)),
    ],
)
def test_meets_botts_program(standard_cloud, solver, kernel, table, percent, onsets):
    """The figures of docs/validation.md: cloud moments, rain moments and the second moment."""
    rows = np.loadtxt(TABLES / f"{table}_r10um_lwc1.csv", delimiter=",", skiprows=1)
    run = sbrp.simulate(standard_cloud, kernel, solver, duration=rows[-1, 0], every=60)
    ours = np.column_stack(
        [run.cloud_number, run.cloud_water, run.rain_number, run.rain_water, run.moment(2)]
    )
    raining = rows[:, 4] > 1e-5
    cloud = np.abs(ours[:, :2] / rows[:, 1:3] - 1).max()
    rain = np.abs(ours[raining, 2:4] / rows[raining, 3:5] - 1).max()
    second = np.abs(ours[:, 4] / rows[:, 5] - 1).max()
    np.testing.assert_allclose(100 * np.array([cloud, rain, second]), percent, atol=0.06)
    np.testing.assert_allclose([run.onset(0.1), run.onset(0.5)], onsets, atol=0.6)

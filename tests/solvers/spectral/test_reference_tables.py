from pathlib import Path

import numpy as np
import pytest

import sbrp_core as sbrp

TABLES = Path(__file__).parents[2] / "data" / "reference"


@pytest.mark.parametrize("solver", ["lfm:bins_per_doubling=16", "galerkin"])
@pytest.mark.parametrize(
    ("kernel", "table", "tolerance", "t10", "t50"),
    [
        ("hall", "hall", 0.05, 1813, 2256),
        ("long-efficiency", "long_efficiency", 0.10, 1758, 2099),
        ("long", "long_polynomial", 0.10, 1793, 2166),
    ],
)
def test_meets_botts_program(standard_cloud, solver, kernel, table, tolerance, t10, t50):
    rows = np.loadtxt(TABLES / f"{table}_r10um_lwc1.csv", delimiter=",", skiprows=1)
    run = sbrp.simulate(standard_cloud, kernel, solver, duration=rows[-1, 0], every=60)
    ours = np.column_stack(
        [run.cloud_number, run.cloud_water, run.rain_number, run.rain_water, run.moment(2)]
    )
    raining = rows[:, 4] > 1e-5
    np.testing.assert_allclose(ours[raining], rows[raining, 1:], rtol=tolerance)
    np.testing.assert_allclose(ours[:, [0, 1, 4]], rows[:, [1, 2, 5]], rtol=tolerance)
    assert run.onset(0.1) == pytest.approx(t10, abs=15)
    assert run.onset(0.5) == pytest.approx(t50, abs=15)

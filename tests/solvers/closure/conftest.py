import warnings

import pytest

import sbrp_core as sbrp


@pytest.fixture(scope="session")
def long_run(standard_cloud):
    with warnings.catch_warnings():
        # Long's kernel makes drops too large for any grid before the hour is over.
        warnings.filterwarnings("ignore", ".*left the top of the grid", sbrp.SbrpWarning)
        return sbrp.simulate(standard_cloud, "long", "galerkin")


@pytest.fixture(scope="session")
def hall_run(standard_cloud):
    return sbrp.simulate(standard_cloud, "hall", "galerkin")

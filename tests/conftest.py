from pathlib import Path

import pytest
from hypothesis import settings

import sbrp_core as sbrp

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    """The folder of outside material beside the checkout, which may not be redistributed."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.fixture(scope="session")
def standard_cloud():
    return sbrp.Gamma(water=1e-3, radius=10e-6, nu=0)

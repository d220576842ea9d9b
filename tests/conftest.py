import shlex
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import sbrp_core as sbrp
from sbrp_core._plugins.registry import registry
from sbrp_core.cli._main import main

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    # The slowest file starts first, so that the other workers fill the time beside it.
    items.sort(key=lambda item: not item.get_closest_marker("packaging"))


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


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs `sbrp ...` in an empty folder, and gives its exit code, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        with warnings.catch_warnings():
            warnings.simplefilter("always", sbrp.SbrpWarning)
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(command))
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run


@pytest.fixture
def fresh_registry(monkeypatch):
    """Plugins are discovered anew, and whatever the test registers is forgotten afterwards."""
    for name, value in vars(type(registry)()).items():
        monkeypatch.setattr(registry, name, value)
    return registry


@pytest.fixture(autouse=True)
def no_terminal_width(monkeypatch):
    """readline sets COLUMNS for the processes that pytest starts, and tables would wrap."""
    monkeypatch.delenv("COLUMNS", raising=False)

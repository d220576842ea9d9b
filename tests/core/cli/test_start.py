"""The help that is given before anything is loaded, against the commands themselves."""

import os
import subprocess
import sys

import sbrp_core
from sbrp_core.__main__ import COMMANDS
from sbrp_core._plugins.registry import registry


def started(*arguments, path=""):
    command = [sys.executable, "-X", "importtime", "-m", "sbrp_core", *arguments]
    environment = os.environ | {"PYTHONPATH": str(path)}
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=True)


def test_help_names_every_command_without_importing_numpy():
    entries = registry.entries("command").items()
    assert set(COMMANDS) == {k for k, entry in entries if entry.origin.package == "sbrp"}
    done = started("--help")
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    assert "numpy" not in done.stderr
    assert started("--version").stdout == f"sbrp {sbrp_core.__version__}\n"


def test_help_lists_the_command_of_an_add_on(tmp_path):
    (tmp_path / "greeting.py").write_text(
        "import sbrp_core\n"
        "def wave(): 'Greet the rain.'\n"
        "@sbrp_core.hookimpl\n"
        "def register_commands(): return [wave]\n"
    )
    about = tmp_path / "greeting-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: greeting\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[sbrp]\ngreeting = greeting\n")
    assert "Greet the rain." in started("--help", path=tmp_path).stdout

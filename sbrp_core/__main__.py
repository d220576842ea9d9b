"""The start of the `sbrp` command, which gives its help before NumPy or any plugin is imported."""

import gc
import importlib.util
import sys
from importlib import metadata
from pathlib import Path

_INTRODUCTION = """\
Usage: sbrp [--version] COMMAND [ARGS]...

How cloud droplets collide and become rain. Start with `sbrp compare`.

Quantities carry units, as in --water 1g/m3 --radius 10um --duration 1h; plain
numbers are SI. `sbrp COMMAND --help` lists a command's flags.

Commands:"""

COMMANDS = {
    "compare": "Set bulk schemes beside a solution of the collection equation.",
    "run": "Run one cloud or column with one solver or scheme.",
    "plot": "Draw saved results in one figure.",
    "sweep": "Run many clouds, kernels and methods into one dataset.",
    "plugins": "List the plugins, their options and load errors.",
    "check": "Test that a plugin keeps the promises of its kind.",
    "diagnose": "Measure the closure's processes and parameters in a spectral run.",
    "export": "Write a calibrated closure as Fortran or C.",
    "calibrate": "Fit a bulk scheme to a kernel, and report its skill.",
}
"""Those that come with sbrp."""


def _may_add_commands(point: metadata.EntryPoint) -> bool:
    """Unless its source shows that an add-on lacks the hook, it must be loaded to tell."""
    if point.dist and point.dist.name == "sbrp":
        return False
    try:
        spec = importlib.util.find_spec(point.module)
        source = Path(spec.origin).read_text(encoding="utf-8") if spec and spec.origin else None
    except (Exception, SystemExit):
        return True
    return bool(source is None or point.attr or "register_commands" in source or " *\n" in source)


def main() -> None:
    """Run the command line."""
    arguments = sys.argv[1:]
    if arguments == ["--version"]:
        sys.stdout.write(f"sbrp {metadata.version('sbrp')}\n")
        return
    if arguments in ([], ["--help"]) and not any(
        map(_may_add_commands, metadata.entry_points(group="sbrp"))
    ):
        rows = (f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
        sys.stdout.write("\n".join([_INTRODUCTION, *rows, ""]))
        sys.exit(0 if arguments else 2)

    # Imports make many objects and little garbage, which the collector would go over many times.
    gc.set_threshold(100_000)
    from sbrp_core.cli import _main

    try:
        _main.main()
    finally:
        gc.freeze()  # and once more on the way out


if __name__ == "__main__":
    main()

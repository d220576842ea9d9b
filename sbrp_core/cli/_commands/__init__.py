"""The core's own subcommands, registered as any add-on's are."""

from collections.abc import Callable

from sbrp_core._plugins.hooks import hookimpl


@hookimpl
def register_commands() -> list[Callable[..., None]]:
    from sbrp_core.cli._commands import check, compare, plot, plugins, run, sweep

    return [compare.compare, run.run, plot.plot, sweep.sweep, plugins.plugins, check.check]

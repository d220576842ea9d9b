"""The commands that fit and export a closure."""

from collections.abc import Callable

import sbrp_core as sbrp


@sbrp.hookimpl
def register_commands() -> list[Callable[..., None]]:
    from sbrp_solvers.commands import _calibrate, _export

    return [_calibrate.calibrate, _export.export]

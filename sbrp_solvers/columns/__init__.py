"""The built-in columns."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_columns() -> list[type[sbrp.Column]]:
    from sbrp_solvers.columns._cases import Deck, Kid, Rainshaft

    return [Kid, Deck, Rainshaft]

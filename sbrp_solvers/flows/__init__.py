"""The built-in two-dimensional flows."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_environments() -> list[type[sbrp.Environment]]:
    from sbrp_solvers.flows._cumulus import Cumulus
    from sbrp_solvers.flows._stratocumulus import Stratocumulus

    return [Stratocumulus, Cumulus]

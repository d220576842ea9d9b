"""The published bulk schemes."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return []

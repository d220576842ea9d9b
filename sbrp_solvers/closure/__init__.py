"""The closure of Collins and Khouider."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_schemes() -> list[type[sbrp.BulkScheme]]:
    return []

"""The built-in collision kernels."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_kernels() -> list[type[sbrp.CollisionKernel]]:
    return []

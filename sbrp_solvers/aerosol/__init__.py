"""The parcel, and the built-in laws of activation."""

import sbrp_core as sbrp


@sbrp.hookimpl
def register_environments() -> list[type[sbrp.Environment]]:
    return [sbrp.Parcel]


@sbrp.hookimpl
def register_activations() -> list[type[sbrp.Activation]]:
    from sbrp_solvers.aerosol._laws import AbdulRazzakGhan, Fixed, Twomey

    return [Fixed, Twomey, AbdulRazzakGhan]

"""The widest vector instructions that the compiled loops may use."""

import os

import sbrp_core as sbrp

_LEVELS = ("portable", "avx2", "avx512")


def allowed_level() -> int:
    """The cap that SBRP_VECTORS sets, as _dispatch.h numbers it. The CPU may lower it further."""
    name = os.environ.get("SBRP_VECTORS", _LEVELS[-1])
    if name not in _LEVELS:
        raise sbrp.InputError(f"SBRP_VECTORS is {name!r}. Unset it, or use {', '.join(_LEVELS)}.")
    return _LEVELS.index(name)

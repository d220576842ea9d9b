"""The widest vector instructions that the compiled loops may use."""

import os

from sbrp_core._base.errors import InputError

_LEVELS = ("portable", "avx2", "avx512")


def vector_level() -> int:
    """The cap that SBRP_VECTORS sets on vector instructions: 0 portable, 1 AVX2, 2 AVX-512."""
    name = os.environ.get("SBRP_VECTORS", _LEVELS[-1])
    if name not in _LEVELS:
        raise InputError(f"SBRP_VECTORS is {name!r}. Unset it, or use {', '.join(_LEVELS)}.")
    return _LEVELS.index(name)

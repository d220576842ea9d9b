"""How cloud droplets collide and become rain: the framework.

Units are SI throughout, amounts are per cubic metre of air, and sizes are radii.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from sbrp_core._api import *  # noqa: F403
    from sbrp_core._api import __all__ as __all__
    from sbrp_core._api import __version__ as __version__
else:

    def _load() -> dict[str, object]:
        """The names are imported on first use, since `sbrp --help` needs none of them."""
        api = _importlib.import_module("sbrp_core._api")
        globals().update(
            {key: getattr(api, key) for key in ("__all__", "__version__", *api.__all__)}
        )
        return globals()

    def __getattr__(name: str) -> object:
        if name not in _load():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return list(_load())

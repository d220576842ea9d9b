"""From live objects to the plain data in a `Case`, and back."""

import enum
import functools
import inspect
import os
from importlib import metadata
from typing import Any

import numpy as np

from sbrp_core._base.errors import InputError, suggest
from sbrp_core._base.options import configure, option_fields
from sbrp_core._base.plugin import Plugin
from sbrp_core._model.case import Description
from sbrp_core._model.components import has_options, held_values, with_components
from sbrp_core._model.kernel import KernelSum, ScaledKernel
from sbrp_core._plugins.bibliography import in_full
from sbrp_core._plugins.registry import ENVIRONMENTS, registry
from sbrp_core._spectra.aerosol import of_modes
from sbrp_core._spectra.binned import Binned
from sbrp_core._spectra.distributions import (
    Gamma,
    GammaDiameter,
    Lognormal,
    MarshallPalmer,
    Monodisperse,
)
from sbrp_core._spectra.spectrum import Spectrum, SpectrumSum

_SPECTRA: dict[str, type] = {
    "gamma": Gamma,
    "gamma-diameter": GammaDiameter,
    "lognormal": Lognormal,
    "marshall-palmer": MarshallPalmer,
    "monodisperse": Monodisperse,
    "binned": Binned,
    "sum": SpectrumSum,
}
_SPECTRUM_NAMES = {cls: name for name, cls in _SPECTRA.items()}
_COMBINED_KERNELS: dict[str, type] = {cls.name: cls for cls in (ScaledKernel, KernelSum)}


@functools.cache
def sbrp_version() -> str:
    return metadata.version("sbrp")


def _name(thing: Any) -> str:
    if isinstance(thing, Plugin):
        return thing.name
    return _SPECTRUM_NAMES.get(type(thing), type(thing).__name__)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, enum.Enum):
        return value.name
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, os.PathLike):
        return os.path.abspath(value)  # so that the run can be resumed from another folder
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if has_options(value):
        options = {key: _plain(item) for key, item in held_values(value).items()}
        return {"name": _name(value), "options": options}
    return {"python": repr(value)}


def description_of(thing: Plugin | Spectrum) -> Description:
    """A spectrum or plugin as plain data."""
    return Description(label=str(thing), **_plain(thing))


def versions_behind(*plugins: object) -> dict[str, str]:
    """The version of sbrp and of the packages that supplied these plugins or their parts."""
    origins = (registry.origin_of(type(part)) for part in with_components(plugins))
    return {"sbrp": sbrp_version()} | {
        origin.package: origin.version for origin in origins if origin
    }


def references_behind(*plugins: object) -> tuple[str, ...]:
    """The papers that these plugins and their parts cite, each once."""
    cited = "\n".join(str(getattr(part, "reference", "")) for part in with_components(plugins))
    return tuple(dict.fromkeys(in_full(line) for line in cited.splitlines() if line.strip()))


def rebuild_spectrum(name: str, options: dict[str, Any]) -> Spectrum:
    """The spectrum that a description stands for."""
    if name not in _SPECTRA:
        raise InputError(f"There is no spectrum {name!r}. {suggest(name, _SPECTRA)}")
    if name == "sum":
        options = {key: rebuild_spectrum(**part) for key, part in options.items()}
    spectrum: Spectrum = _SPECTRA[name](**options)
    return spectrum


def rebuild_plugin(kind: str, name: str, options: dict[str, Any]) -> Any:
    """The plugin that a description stands for, if it is installed and its options were stored."""
    combined = _COMBINED_KERNELS.get(name) if kind == "kernel" else None
    cls = combined or registry.find(ENVIRONMENTS if kind in ENVIRONMENTS else (kind,), name).target
    if not option_fields(cls) and inspect.signature(cls).parameters:
        raise InputError(f"{name!r} is a plain class, whose arguments are not stored.")
    values = dict(options)
    for key, value in options.items():
        if isinstance(value, dict):
            if "python" in value:
                raise InputError(f"The option {key} of {name!r} was a Python object, not stored.")
            # A sum is of kernels, unless it stands in an environment.
            is_spectrum = kind in ENVIRONMENTS and value["name"] in _SPECTRA
            inner = key if key in ("breakup", "activation") else "kernel"
            part = rebuild_spectrum if is_spectrum else functools.partial(rebuild_plugin, inner)
            values[key] = of_modes(**value["options"]) if key == "aerosol" else part(**value)
    return configure(cls, name, values)

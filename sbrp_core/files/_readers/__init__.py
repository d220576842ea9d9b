"""The built-in readers of measured spectra."""

from sbrp_core._model.reader import SpectrumReader
from sbrp_core._plugins.hooks import hookimpl


@hookimpl
def register_readers() -> list[type[SpectrumReader]]:
    return []

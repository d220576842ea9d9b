"""The built-in readers of measured spectra."""

from sbrp_core._model.reader import SpectrumReader
from sbrp_core._plugins.hooks import hookimpl


@hookimpl
def register_readers() -> list[type[SpectrumReader]]:
    # Imported here, so that a command that reads no spectrum does not pay for them.
    from sbrp_core._readers.spectra.arm import ArmDisdrometer
    from sbrp_core._readers.spectra.icartt import Icartt
    from sbrp_core._readers.spectra.nasa_2dvd import Nasa2dvd
    from sbrp_core._readers.spectra.ncar_raf import NcarRaf
    from sbrp_core._readers.spectra.parsivel import Parsivel
    from sbrp_core._readers.spectra.rd80 import Rd80
    from sbrp_core._readers.spectra.table import SpectrumTable

    return [SpectrumTable, Icartt, Parsivel, Rd80, Nasa2dvd, ArmDisdrometer, NcarRaf]

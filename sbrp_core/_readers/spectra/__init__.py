"""The built-in readers of measured spectra."""

from sbrp_core._model.reader import SpectrumReader
from sbrp_core._plugins.hooks import hookimpl


@hookimpl
def register_readers() -> list[type[SpectrumReader]]:
    # Imported here, so that a command that reads no spectrum does not pay for them.
    from sbrp_core._readers.spectra.archives import Arm, Cloudnet, Disdrodb, Netcdf
    from sbrp_core._readers.spectra.disdrometers import Nasa2dvd, Parsivel, Rd80
    from sbrp_core._readers.spectra.icartt import Icartt
    from sbrp_core._readers.spectra.ncar_raf import NcarRaf
    from sbrp_core._readers.spectra.table import SpectrumTable

    return [
        SpectrumTable,
        Icartt,
        Parsivel,
        Rd80,
        Nasa2dvd,
        Arm,
        Cloudnet,
        Disdrodb,
        NcarRaf,
        Netcdf,
    ]

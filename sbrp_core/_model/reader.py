"""The spectrum reader: one instrument's or format's files."""

import abc
from pathlib import Path

from sbrp_core._base.plugin import Plugin
from sbrp_core._spectra.binned import Binned


class SpectrumReader(Plugin):
    """Reads one kind of file for `read_spectrum`. Its attrs fields are the reading options."""

    @classmethod
    @abc.abstractmethod
    def recognises(cls, path: Path) -> bool:
        """Whether the file is of this kind, judged by its content."""

    @abc.abstractmethod
    def read(self, path: Path) -> Binned:
        """The spectrum in the file."""

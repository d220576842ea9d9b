"""Particle probes in the aircraft files of NCAR's Research Aviation Facility."""

from pathlib import Path
from typing import TYPE_CHECKING, final

import attrs
import numpy as np

from sbrp_core._model.binned import Binned
from sbrp_core._model.errors import InputError
from sbrp_core._model.options import option
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._readers.netcdf import is_netcdf, load, open_netcdf
from sbrp_core._readers.spectra.assembly import assemble
from sbrp_core._readers.spectra.probes import pick_probe
from sbrp_core._readers.spectra.records import mean_record, netcdf_times, pick, record_option
from sbrp_core._readers.tables.heading import Heading

if TYPE_CHECKING:
    import xarray


@final
@attrs.frozen
class NcarRaf(SpectrumReader):
    """NCAR-RAF aircraft netCDF files: the CDP, 2D-C and other probes with CellSizes."""

    name = "ncar-raf"
    record: str | int | None = record_option()
    probe: str | None = option(None, doc="the variable, such as CCDP_LWII, or a part of its name")

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if not is_netcdf(path):
            return False
        with open_netcdf(path) as dataset:
            return bool(_probes(dataset))

    def read(self, path: Path) -> Binned:
        with open_netcdf(path) as dataset:
            if not _probes(dataset):
                raise InputError("it has no concentrations with the attribute CellSizes.")
            name = pick_probe(_probes(dataset), self.probe)
            time, about = dataset[name].dims[0], dataset[name].attrs
            rows = pick(netcdf_times(dataset, time), self.record)
            values = load(dataset[[name]].isel({time: rows}), path)[name].values.astype(float)
            # A record may hold several samples of its second.
            number = mean_record(values.reshape(-1, values.shape[-1]))
            number *= Heading(f"{name} [{about.get('units', '')}]").scale("m-3")
            size_unit = Heading(f"CellSizes [{about.get('CellSizeUnits', 'um')}]")
            radii = np.array(about["CellSizes"], float, ndmin=1) * size_unit.scale("m") / 2
            # Before version 2.0 of the conventions, bin 0 is a placeholder without sizes.
            unused = int(
                radii.size == number.size or "upper" in str(about.get("CellSizeNote")).lower()
            )
            first = max(int(about.get("FirstBin", 0)), unused)
            last = int(about.get("LastBin", number.size - 1))
        edges = radii[first - unused : last - unused + 2]
        if not first <= last < number.size or edges.size != last - first + 2:
            raise InputError(f"the CellSizes, FirstBin and LastBin of {name} do not fit its bins.")
        places = [f"bin {at} of {name}" for at in range(first, last + 1)]
        return assemble(edges[:-1], edges[1:], number[first : last + 1], "per-bin", places)


def _probes(dataset: "xarray.Dataset") -> list[str]:
    """The variables of concentrations by size. Those of raw counts start with A."""
    return [
        str(name)
        for name, variable in dataset.variables.items()
        if str(name).startswith("C") and "CellSizes" in variable.attrs and variable.ndim > 1
    ]

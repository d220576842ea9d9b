"""Impact disdrometers of the US DOE Atmospheric Radiation Measurement user facility."""

from pathlib import Path
from typing import final

import attrs

from sbrp_core._model.binned import Binned
from sbrp_core._model.errors import InputError
from sbrp_core._model.reader import SpectrumReader
from sbrp_core._readers.netcdf import is_netcdf, load, open_netcdf
from sbrp_core._readers.spectra.assembly import assemble
from sbrp_core._readers.spectra.edges import bin_limits
from sbrp_core._readers.spectra.records import mean_record, netcdf_times, pick, record_option
from sbrp_core._readers.tables.heading import Heading

_UNITS = {"nd": "m-4", "mean_diam_drop_class": "m", "delta_diam": "m"}


@final
@attrs.frozen
class ArmDisdrometer(SpectrumReader):
    """ARM disdrometer netCDF files, with dN/dD in the variable nd."""

    name = "arm"
    record: str | int | None = record_option()

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if not is_netcdf(path):
            return False
        with open_netcdf(path) as dataset:
            return all(name in dataset for name in _UNITS)

    def read(self, path: Path) -> Binned:
        with open_netcdf(path) as dataset:
            shapes = [dataset[name].shape for name in _UNITS if name in dataset]
            if len(shapes) < 3 or len(shapes[0]) != 2 or {*shapes[1:]} != {shapes[0][1:]}:
                raise InputError(
                    "it lacks ARM's variables nd(time, class), mean_diam_drop_class(class) and "
                    "delta_diam(class)."
                )
            time = dataset["nd"].dims[0]
            rows = pick(netcdf_times(dataset, time), self.record)
            chosen = load(dataset[list(_UNITS)].isel({time: rows}), path)
            density, centre, width = (
                chosen[name].values.astype(float)
                * Heading(f"{name} [{chosen[name].attrs.get('units', '')}]").scale(unit)
                for name, unit in _UNITS.items()
            )
        lower, upper = bin_limits({"centre": centre / 2, "width": width / 2})
        return assemble(lower, upper, mean_record(density), "dN/dD")

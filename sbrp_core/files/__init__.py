"""Reading and writing files safely, for authors of plugins."""

from sbrp_core._base.quantities import split_unit
from sbrp_core._readers.netcdf import is_netcdf, read_netcdf
from sbrp_core._readers.tables.heading import Heading
from sbrp_core._readers.tables.table import Table, read_table
from sbrp_core._readers.text import read_text
from sbrp_core.files._migration import migrated
from sbrp_core.files._writing import check_writable, replacing

__all__ = [
    "Heading",
    "Table",
    "check_writable",
    "is_netcdf",
    "migrated",
    "read_netcdf",
    "read_table",
    "read_text",
    "replacing",
    "split_unit",
]

"""Reading and writing files safely, for authors of plugins."""

from sbrp_core.files._heading import Heading
from sbrp_core.files._netcdf import is_netcdf, read_netcdf
from sbrp_core.files._table import Table, read_table
from sbrp_core.files._text import read_text
from sbrp_core.files._writing import check_writable, replacing

__all__ = [
    "Heading",
    "Table",
    "check_writable",
    "is_netcdf",
    "read_netcdf",
    "read_table",
    "read_text",
    "replacing",
]

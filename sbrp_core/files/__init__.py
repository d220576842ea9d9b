"""Reading and writing files safely, for authors of plugins."""

from sbrp_core.files._writing import check_writable, replacing

__all__ = ["check_writable", "replacing"]

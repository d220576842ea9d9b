"""A calibrated closure as Fortran or C source for a host model."""

from sbrp_solvers.export._source import export

__all__ = ["export"]

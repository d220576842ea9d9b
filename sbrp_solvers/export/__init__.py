"""A fitted closure as Fortran or C source for a host model."""

"""The Galerkin method's loops. They share one module, since each module is slow to build.

A state is the coefficients, cell by cell, then the overflow and the guess for the next step.
"""

cdef enum:
    TERMS = 4
    PAIRS = 16  # of a source's term and a target's
    BLOCK = 64  # and of a partner's

include "_integrals.pxi"
include "_steps.pxi"
include "_binning.pxi"

"""A discontinuous Galerkin solver of the collection equation."""

from sbrp_solvers.spectral._galerkin._solver import Galerkin

__all__ = ["Galerkin"]

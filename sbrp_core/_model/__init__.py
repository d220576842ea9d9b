"""Spectra, bulk states, the abstract classes and what a run records."""

"""Bulk states, and the abstract classes that plugins derive from."""

"""Errors, units, options and tables: what has no physics in it."""

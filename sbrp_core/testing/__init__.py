"""The promises that every kernel, solver and scheme must keep, as checks that anyone can run."""

from sbrp_core.testing._suite import Check, checks_for, parametrize_with_checks

__all__ = ["Check", "checks_for", "parametrize_with_checks"]

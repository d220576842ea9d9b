"""Running things: the driver, its results, comparisons and sweeps."""

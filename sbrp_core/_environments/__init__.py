"""The environments: each owns a grid, its air and the transport on it."""

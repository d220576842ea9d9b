"""Finding plugins, making them by name, and describing them for saved results."""

"""Drop size distributions, and what is observed of them."""

"""Single drops, and the moist air around them."""

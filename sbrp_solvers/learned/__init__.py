"""The closure with eight moments: its equations, its fit and its scores."""

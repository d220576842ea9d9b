"""The scheme ``calibrated``: four moments, fitted in a closed box."""

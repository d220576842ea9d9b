"""What a run recorded, and the quantities that follow from it."""

"""What a field is, sizes on the ground, and the shipped data sets."""

"""What a field is, reading one from a file, and the shipped data sets."""

"""Shaligram, Golhar & Ghosh: placing a crop-cut plot without bias against the border."""

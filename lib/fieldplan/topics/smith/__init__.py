"""Hatheway & Williams (1957): Smith's index by generalised least squares, and the cost optimum."""

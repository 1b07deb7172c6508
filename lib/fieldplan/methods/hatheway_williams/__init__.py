"""Hatheway & Williams (1957): Smith's index by generalised least squares, and the cost optimum."""

from fieldplan.methods.hatheway_williams.study import smith_index

__all__ = ["smith_index"]

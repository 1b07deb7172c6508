"""Fagroud & Van Meirvenne (2002): plots and blocks tried on fields simulated from soil samples."""

"""Conditional Gaussian simulation on a grid, about a known mean of zero.

Each realisation draws from a random stream of its own, so it depends on the seed and its number
alone, however the realisations are batched.
"""

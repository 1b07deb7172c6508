"""Covariance models, variograms, fitting and block designs: arrays in, arrays out."""

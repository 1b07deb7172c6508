"""Covariance models, variograms and their fits, plot averages, kriging and simulation."""

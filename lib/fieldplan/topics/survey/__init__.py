"""The classical description of a uniformity trial, and every rule for plot size."""

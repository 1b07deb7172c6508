"""The classical description of a uniformity trial, and the rules for plot size."""

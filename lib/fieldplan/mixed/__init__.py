"""Analysis of variance, REML, a field's model from any evidence, and power."""

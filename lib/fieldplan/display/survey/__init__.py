"""The figures, tables and sentences of the survey of a uniformity trial."""

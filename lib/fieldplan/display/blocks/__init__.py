"""The figures, tables and sentences of the reports on block size."""

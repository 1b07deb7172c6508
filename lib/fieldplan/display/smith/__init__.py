"""The figures, tables and sentences of the reports on Smith's index."""

"""The figures, tables and computed sentences of the reports, in one theme."""

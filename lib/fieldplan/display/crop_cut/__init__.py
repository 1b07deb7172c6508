"""The figures, tables and sentences of the reports on crop cuts."""

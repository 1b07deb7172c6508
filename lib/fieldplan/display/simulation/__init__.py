"""The figures, tables and sentences of the reports on soil samples and simulated fields."""

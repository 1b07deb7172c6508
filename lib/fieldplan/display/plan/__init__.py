"""The figures, tables and sentences of the plan."""

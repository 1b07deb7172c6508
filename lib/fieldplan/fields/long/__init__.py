"""Reading a table with a line for each unit, plot or sample."""

"""Reading a matrix that is laid out like the field."""

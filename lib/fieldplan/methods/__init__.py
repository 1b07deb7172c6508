"""One module a paper. They do not import each other."""

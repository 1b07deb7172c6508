"""A harvested trial: its structure, its analysis, a series of them, and their comparisons."""

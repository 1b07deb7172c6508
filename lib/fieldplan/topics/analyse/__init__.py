"""The analysis of a harvested trial, at one site or at several."""

"""Laying out any usual trial."""

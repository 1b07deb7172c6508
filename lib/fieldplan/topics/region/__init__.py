"""How many sites, years and replicates a difference across a region needs."""

"""The plan for a trial: plots, blocks, replicates, cost and a field book."""

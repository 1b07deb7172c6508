"""Pal, Mandal & Dihidar: plot size from the curvature of the variogram."""

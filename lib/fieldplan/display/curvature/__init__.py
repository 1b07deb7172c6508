"""The figures, tables and sentences of the reports on Pal's curvature rule."""

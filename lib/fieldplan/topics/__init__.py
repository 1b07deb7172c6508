"""A folder for each report, named as its notebook is.

``method`` computes, ``paper`` holds what was printed, ``figures`` draws, and ``text`` writes the
sentences and tables. Only ``survey`` and ``plan`` import another topic, and only its ``method``.
"""

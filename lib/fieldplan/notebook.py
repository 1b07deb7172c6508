"""What a report notebook imports: ``show``, and the types of its parameters.

The types are plain text to Python. To ``fieldplan run`` they say how a value is checked, and that
a ``Data`` or ``File`` parameter names an input, which is copied in and hashed.
"""

from typing import TypeAlias

from fieldplan.display import show

Data: TypeAlias = str  # a shipped data set's name, or a path
File: TypeAlias = str  # a path
Size: TypeAlias = str  # such as 2.51x3.30m
Sizes: TypeAlias = str  # such as 2x4m,4x8m
Shapes: TypeAlias = str  # such as 2x5,3x7
Where: TypeAlias = str  # such as year=1931
Hints: TypeAlias = str  # such as labels=none

__all__ = ["Data", "File", "Hints", "Shapes", "Size", "Sizes", "Where", "show"]

"""Plot size, block size and replicates for field trials.

The public names are those of ``__init__.pyi``. They load on first use, so that the command line
starts without NumPy. A shape given as a tuple is (rows, columns); one given as text is width by
length, such as "1.5x6m". Figures are in ``fieldplan.draw``.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# Or `from fieldplan import *` would load matplotlib.
__all__ = [name for name in __all__ if name != "draw"]

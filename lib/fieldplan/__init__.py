"""Plot size, block size and replicates for field trials.

The names in ``__all__`` are the public ones. They load on first use, so that the command line
starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fieldplan.errors import InputError

if TYPE_CHECKING:
    from fieldplan.fields.read import read_field
    from fieldplan.methods.hatheway_williams import smith_index
    from fieldplan.planning.advice import plan
    from fieldplan.planning.model import fit_field, predict_sed

__version__ = "0.1.0"
__all__ = ["InputError", "fit_field", "plan", "predict_sed", "read_field", "smith_index"]

_HOMES = {
    "fit_field": "fieldplan.planning.model",
    "plan": "fieldplan.planning.advice",
    "predict_sed": "fieldplan.planning.model",
    "read_field": "fieldplan.fields.read",
    "smith_index": "fieldplan.methods.hatheway_williams",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fieldplan' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

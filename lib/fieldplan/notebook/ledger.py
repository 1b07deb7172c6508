"""Whether each table, figure and claim of a paper holds. The site gathers these in its ledger."""

from fieldplan.errors import require_choice
from fieldplan.formats import series

REPRODUCED = "reproduced"
CORRECTED = "reproduced after a misprint is corrected"
DIFFERS = "differs"
NOT_COMPARED = {
    "stand-in": "drawn from stand-in data",
    "input": "an input, retyped",
    "arithmetic": "only arithmetic",
    "redrawn": "a diagram, redrawn",
    "not seen": "not in our copy",
    "untested": "cannot be tested",
}


class Ledger:
    """A paper's tables, figures and claims, each with its status. ``show.ledger`` shows it."""

    def __init__(self, paper: str) -> None:
        self.paper = paper
        self.items: list[dict[str, str]] = []
        self._claims = 0

    def add(
        self,
        item: str,
        shows: str,
        output: str,
        agrees: object,
        why: str,
        gist: str = "",
        corrected: object = False,
    ) -> None:
        """Note a table or a figure, and the report's ``output`` for it: table-NAME or figure-NAME.

        ``agrees`` is whether it agrees as printed, and ``corrected`` whether it does once a
        misprint is corrected. Where nothing was compared, ``agrees`` says why: "stand-in", "input",
        "arithmetic", "redrawn", "not seen" or "untested". The verdict names an item by its
        ``gist``, if it has one.
        """
        if isinstance(agrees, str):
            require_choice("agrees", agrees, NOT_COMPARED)
            status = NOT_COMPARED[agrees]
        elif agrees:
            status = REPRODUCED
        else:
            status = CORRECTED if corrected else DIFFERS
        names = {"paper": self.paper, "item": item, "shows": shows, "output": output}
        self.items.append(names | {"status": status, "why": why, "gist": gist})

    def claim(
        self,
        words: str,
        output: str,
        agrees: object,
        why: str,
        gist: str = "",
        corrected: object = False,
    ) -> None:
        """Note a claim, as ``add`` does. Claims are numbered in turn."""
        self._claims += 1
        self.add(f"Claim {self._claims}", words, output, agrees, why, gist, corrected)

    def verdict(self, meaning: str) -> str:
        """Three sentences: what holds, what does not, and the ``meaning`` for the method's user."""
        named = [item for item in self.items if item["gist"]]
        holds = [item["gist"] for item in named if item["status"] in (REPRODUCED, CORRECTED)]
        fails = [item["gist"] for item in named if item["status"] == DIFFERS]
        first = f"We confirm {series(holds)}." if holds else "None of its main claims is confirmed."
        second = f"We do not confirm {series(fails, 'or')}." if fails else "No main claim fails."
        return f"{first} {second} {meaning}"

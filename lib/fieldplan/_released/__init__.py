"""The old names that released notebooks import. Nothing in the library uses them.

Each old module is made on import, from the new modules that hold its names.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType

# Each old module, and the new ones in which its names are.
MOVED = {
    "display.blocks.figures": ["topics.blocks.figures"],
    "display.blocks.tables": ["topics.blocks.text"],
    "display.blocks.words": ["topics.blocks.text"],
    "display.crop_cut.figures": ["topics.crop_cut.figures"],
    "display.crop_cut.sheet": ["topics.crop_cut.cut_sheet"],
    "display.crop_cut.tables": ["topics.crop_cut.text"],
    "display.crop_cut.words": ["topics.crop_cut.text"],
    "display.curvature.figures": ["topics.curvature.figures"],
    "display.curvature.tables": ["topics.curvature.text"],
    "display.curvature.words": ["topics.curvature.text"],
    "display.ledger": ["_released.helpers"],
    "display.lessons.figures": ["_released.helpers"],
    "display.lessons.slider": ["notebook"],
    "display.maps": ["draw.maps"],
    "display.plan.figures": ["topics.plan.figures"],
    "display.plan.maps": ["topics.plan.figures", "_released.sowing_map"],
    "display.plan.tables": ["topics.plan.text"],
    "display.plan.words": ["topics.plan.text"],
    "display.progress": [],
    "display.reading": [],
    "display.simulation.figures": ["topics.simulation.figures"],
    "display.simulation.maps": ["topics.simulation.figures"],
    "display.simulation.tables": ["topics.simulation.text"],
    "display.simulation.words": ["topics.simulation.text"],
    "display.smith.figures": ["topics.smith.figures"],
    "display.smith.tables": ["topics.smith.text"],
    "display.smith.words": ["topics.smith.text"],
    "display.survey.figures": ["topics.survey.figures"],
    "display.survey.tables": ["topics.survey.text"],
    "display.survey.words": ["topics.survey.text"],
    "fields.lists": ["reading.name_lists", "reading.field_lists"],
    "methods.classical.pattern": ["topics.survey.rules"],
    "methods.fagroud.layouts": ["topics.simulation.layouts"],
    "methods.fagroud.paper": ["topics.simulation.paper"],
    "methods.fagroud.sampling": ["topics.simulation.sampling"],
    "methods.fagroud.site": ["topics.simulation.sampling"],
    "methods.fagroud.study": ["topics.simulation.method"],
    "methods.hatheway_williams.cost": ["topics.smith.method"],
    "methods.hatheway_williams.paper": ["topics.smith.paper"],
    "methods.hatheway_williams.regression": ["topics.smith.method"],
    "methods.hatheway_williams.strata": ["topics.smith.strata"],
    "methods.hatheway_williams.study": ["topics.smith.method"],
    "methods.pal.curvature": ["topics.curvature.method"],
    "methods.pal.paper": ["topics.curvature.paper"],
    "methods.pal.study": ["topics.curvature.method"],
    "methods.shaligram.placement": ["topics.crop_cut.method"],
    "methods.shaligram.regions": ["topics.crop_cut.method"],
    "methods.shaligram.sheet": ["topics.crop_cut.cut_sheet"],
    "methods.watson.paper": ["topics.blocks.paper"],
    "methods.watson.study": ["topics.blocks.method"],
    "methods.watson.trial": ["topics.blocks.evidence"],
    "numerics.covariance": ["spatial.covariance"],
    "numerics.designs.resolvable": ["designs.search"],
    "planning.classroom": ["_released.helpers"],
    "planning.comparisons": ["topics.plan.comparisons"],
    "planning.field_book": ["topics.plan.field_book"],
    "planning.heterogeneity": ["topics.plan.method"],
    "planning.model": ["mixed.field_model"],
    "planning.optima": ["topics.survey.method"],
    "planning.rehearsal": ["topics.plan.rehearsal"],
    "planning.survey": ["topics.survey.method"],
    "reporting.nbval_plugin": ["site.nbval_plugin"],
}
# The names that changed too. Besides these, a function of a ``tables`` module now ends in _table.
RENAMED = {
    "display.blocks.figures": {"draw_model": "_released.helpers:draw_model"},
    "display.lessons.figures": {"draw_maps": "draw.maps:field_maps"},
    "display.maps": {"draw_field": "draw.maps:field_map"},
    "display.plan.words": {
        "blocks": "topics.plan.layout:describe_blocks",
        "brief": "topics.plan.layout:describe_layout",
        "plot": "topics.plan.layout:describe_plot",
    },
    "display.progress": {"progress": "notebook:show.progress"},
    "display.reading": {
        "show_reading": "notebook:show.reading",
        "show_warnings": "notebook:show.warnings",
    },
    "methods.fagroud.site": {"field_site": "spatial.samples:field_site"},
    "methods.watson.study": {"stated_model": "_released.helpers:stated_variogram"},
    "methods.watson.trial": {"examine": "topics.blocks.evidence:trial_evidence"},
    "planning.field_book": {"field_book": "_released.sowing_map:first_field_book"},
    "planning.model": {"stated_model": "_released.helpers:stated_field"},
    "planning.rehearsal": {"rehearse": "topics.plan.rehearsal:on_real_yields"},
}


class OldModules(MetaPathFinder, Loader):
    """Makes each old module and the packages above it. Python asks it last, after the disk."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        """How to load a module, if it is one of the old ones."""
        if any(f"fieldplan.{old}.".startswith(f"{fullname}.") for old in MOVED):
            return ModuleSpec(fullname, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Fill an old module with its names."""
        old = module.__name__.removeprefix("fieldplan.")
        suffix = "_table" if old.endswith(".tables") else ""
        for new in MOVED.get(old, []):
            names = vars(import_module(f"fieldplan.{new}"))
            for name in sorted(names, key=lambda name: name.endswith(suffix)):
                if not name.startswith("_"):
                    setattr(module, name.removesuffix(suffix), names[name])
        for name, target in RENAMED.get(old, {}).items():
            home, attribute = target.split(":")
            setattr(module, name, attrgetter(attribute)(import_module(f"fieldplan.{home}")))


def install() -> None:
    """Let the old modules be imported."""
    sys.meta_path.append(OldModules())

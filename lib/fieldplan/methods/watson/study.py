"""The best block size for next season, from a trial or from a stated variogram."""

from dataclasses import dataclass, replace

from fieldplan.errors import InputError
from fieldplan.methods.watson.efficiency import (
    Along,
    Efficiency,
    Replicate,
    block_sizes,
    efficiency_curve,
    find_designs,
    spatial_share,
)
from fieldplan.methods.watson.trial import TrialEvidence
from fieldplan.numerics.covariance import Model, Nugget, Spherical
from fieldplan.numerics.designs.resolvable import Design

PAPER_VARIETIES, PAPER_REPLICATES = 96, 6
# A size is nearly as good if it keeps this share of the best efficiency.
NEARLY = 0.99


@dataclass(frozen=True, eq=False)
class BlockStudy:
    model: Model
    replicate: Replicate
    replicates: int
    designs: dict[int, Design]
    curves: dict[Along, list[Efficiency]]
    evidence: TrialEvidence | None

    @property
    def direction(self) -> Along:
        """The way in which blocks gain most."""
        return max(self.curves, key=lambda d: round(max(e.percent for e in self.curves[d]), 6))

    @property
    def curve(self) -> list[Efficiency]:
        return self.curves[self.direction]

    @property
    def best(self) -> Efficiency | None:
        """None if no incomplete block gains anything."""
        best = max(self.curve, key=lambda point: point.percent)
        return best if best.percent > 100 + 1e-6 else None

    @property
    def nearly_best(self) -> list[int]:
        best = self.best
        return [e.k for e in self.curve if best and e.percent >= NEARLY * best.percent]

    @property
    def spatial_share(self) -> float:
        across = self.evidence.plots.across if self.evidence else None
        return spatial_share(self.model, self.replicate.plot, across)

    def under(self, model: Model, plants_per_plot: int | None = None) -> "BlockStudy":
        """The same designs, on another field or with other plots."""
        plants = plants_per_plot or self.replicate.plants_per_plot
        replicate = replace(self.replicate, plants_per_plot=plants)
        curves = {
            d: efficiency_curve(model, replicate, self.designs, d) for d in replicate.directions
        }
        return replace(self, model=model, replicate=replicate, curves=curves)

    def results(self) -> dict[str, object]:
        best, varieties = self.best, self.replicate.varieties
        achieved = self.evidence.achieved if self.evidence else None
        return {
            "best_block_size": best.k if best else varieties,
            "best_percent": best.percent if best else 100.0,
            "nearly_best": self.nearly_best,
            "direction": self.direction,
            "varieties": varieties,
            "replicates": self.replicates,
            "spatial_percent": 100 * self.spatial_share,
            "verdict": str(self.evidence.verdict) if self.evidence else None,
            "achieved_percent": 100 * achieved.analysis.efficiency if achieved else None,
            "predicted_percent": achieved.predicted_percent if achieved else None,
            "efficiency": [
                *(_entry(e.k, e.percent, e.design.efficiency, e.design.bound) for e in self.curve),
                _entry(varieties, 100.0, 1.0, 1.0),
            ],
        }


def stated_model(nugget: float | None, partial_sill: float | None, reach: float | None) -> Model:
    if nugget is None or partial_sill is None or reach is None or nugget + partial_sill <= 0:
        raise InputError(
            f"nugget is {nugget}, partial_sill is {partial_sill} and range is {reach}, but without "
            "data all three are needed, and some variance. Try nugget 70, partial_sill 14 and "
            "range 11.5."
        )
    return Nugget(nugget) + Spherical(partial_sill, reach)


def block_study(
    source: TrialEvidence | Model,
    varieties: int | None = None,
    replicates: int | None = None,
    plants_per_plot: int = 1,
    seed: int = 0,
) -> BlockStudy:
    """Next season's trial is as large as the last, or else as the paper's, unless stated.

    Its replicates keep the width of last season's. For a stated model each is one line of plots.
    """
    evidence = source if isinstance(source, TrialEvidence) else None
    trial = evidence.field.trial if evidence else None
    varieties = varieties or (trial.treatments if trial else PAPER_VARIETIES)
    replicates = replicates or (max(trial.replicates, 2) if trial else PAPER_REPLICATES)
    if varieties < 4:
        raise InputError(
            f"There are {varieties} varieties, but incomplete blocks need at least 4. Use complete "
            "blocks, or give next season's number with varieties."
        )
    along, length = evidence.line(varieties) if evidence else ("rows", varieties)
    replicate = Replicate(varieties, min(length, varieties), plants_per_plot, along)
    designs = find_designs(varieties, replicates, block_sizes(varieties), seed)
    model = source.model if isinstance(source, TrialEvidence) else source
    return BlockStudy(model, replicate, replicates, designs, {}, evidence).under(model)


def _entry(k: int, percent: float, factor: float, bound: float) -> dict[str, float]:
    return {"k": k, "percent": percent, "efficiency_factor": factor, "upper_bound": bound}

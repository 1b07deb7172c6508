"""Stand-in samples for the paper's, which were never published."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from fieldplan.fields.field import Points
from fieldplan.fields.sizes import Size
from fieldplan.spatial.covariance import Model
from fieldplan.spatial.kriging import covariances
from fieldplan.spatial.samples import Site, make_site
from fieldplan.topics.simulation.sampling import pair_random

DRAWS = 51


@dataclass(frozen=True)
class Scheme:
    """Pairs of samples within a distance, from a model of their normal scores.

    The values follow the beta distribution with the ``summary``: mean, least, greatest and CV.
    """

    model: Model
    pairs: int
    pair_distance_m: float
    summary: tuple[float, ...]

    def draw(self, size: Size, seed: int) -> Site:
        """One set of samples on a site."""
        x, y = pair_random(size, self.pairs, self.pair_distance_m, seed)
        root = np.linalg.cholesky(covariances(self.model, x, y, Points(x, y, x)))
        scores = root @ np.random.default_rng([seed, 1]).standard_normal(len(x))
        mean, least, greatest, cv = self.summary
        centre = (mean - least) / (greatest - least)
        spread = cv / 100 * mean / (greatest - least)
        weight = centre * (1 - centre) / spread**2 - 1
        share = special.betaincinv(centre * weight, (1 - centre) * weight, special.ndtr(scores))
        values = least + (greatest - least) * share
        return make_site("available water (mm)", size, Points(x, y, values), self.model)

    def median_draw(self, size: Size, seed: int) -> tuple[Site, pd.DataFrame]:
        """Of many draws, the one whose fitted nugget share is the median; and every draw's fit.

        The rule looks at nothing that is later compared with the paper.
        """
        sites = [self.draw(size, seed * DRAWS + n) for n in range(DRAWS)]
        fits = pd.DataFrame(
            {
                "Nugget (%)": [100 * site.fit.model.nugget / site.fit.model.sill for site in sites],
                "Range (m)": [site.fit.practical_range or np.nan for site in sites],
            }
        )
        middle = np.argsort(fits["Nugget (%)"].round(6).to_numpy(), kind="stable")[DRAWS // 2]
        return sites[middle], fits.assign(Used=fits.index == middle)

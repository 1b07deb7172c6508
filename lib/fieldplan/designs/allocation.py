"""Sharing seed among sites. Where it is too little for all, that is sparse testing."""

import numpy as np

from fieldplan.arrays import Ints


def share_out(seed: Ints, sites: int, most: int, step: int, rng: np.random.Generator) -> Ints:
    """The plots that each entry may have at each site, ``step`` at a time and ``most`` in all.

    An entry goes to every site before it goes to any twice. The sites are filled equally, and each
    pair of them shares about as many entries as any other.

    >>> share_out(np.array([2, 2, 2]), 3, 1, 1, np.random.default_rng(0)).sum(axis=0)
    array([2, 2, 2])
    """
    everywhere, spare = np.divmod(np.minimum(seed, sites * most) // step, sites)
    lots = np.tile(everywhere[:, None], sites)
    together = np.zeros((sites, sites), np.intp)
    # The diagonal counts each site's spare lots. Those that are hardest to fit go first.
    for entry in np.lexsort([rng.random(len(seed)), -spare])[: np.count_nonzero(spare)]:
        chosen: list[int] = []
        for _ in range(spare[entry]):
            order = np.lexsort([rng.random(sites), together[chosen].sum(axis=0), np.diag(together)])
            chosen.append(next(site for site in order if site not in chosen))
        together[np.ix_(chosen, chosen)] += 1
        lots[entry, chosen] += 1
    return lots * step

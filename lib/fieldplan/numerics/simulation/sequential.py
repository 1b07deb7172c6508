"""Sequential Gaussian simulation (Deutsch & Journel 1998).

Nodes are visited in random order. Each is drawn about its simple kriging estimate from the nearest
samples and earlier nodes. The weights depend on the path and not on the values, so along one path
they form a sparse triangular system, which is solved for many realisations at once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial

from fieldplan.arrays import Floats, Ints
from fieldplan.numerics.covariance import Model
from fieldplan.numerics.kriging import SAME_PLACE, Samples, covariance_at
from fieldplan.numerics.simulation.grid import Grid, stream

SYSTEM_ENTRIES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class _Path:
    """The samples, then the nodes as visited. ``position`` is each node's place in that order."""

    system: sparse.csr_array
    deviation: Floats
    position: Ints


class SequentialSimulator:
    """With ``shared_path`` all realisations follow one path; without, each has its own."""

    def __init__(
        self,
        model: Model,
        grid: Grid,
        samples: Samples,
        seed: int,
        neighbours: int = 24,
        shared_path: bool = True,
    ) -> None:
        self.model, self.grid, self.samples = model, grid, samples
        self.seed, self.neighbours = seed, neighbours
        self.shared = self._path(0) if shared_path else None

    def __call__(self, numbers: range) -> Floats:
        if self.shared is not None:
            return self._along(self.shared, numbers)
        return np.concatenate([self._along(self._path(n), range(n, n + 1)) for n in numbers])

    def _along(self, path: _Path, numbers: range) -> Floats:
        noise = [stream(self.seed, n).standard_normal(len(path.deviation)) for n in numbers]
        known = np.broadcast_to(self.samples.values, (len(numbers), len(self.samples.values)))
        drawn = np.hstack([known, path.deviation * np.array(noise)]).T
        values = sparse.linalg.spsolve_triangular(path.system, drawn, unit_diagonal=True)
        return values[path.position].T.reshape(-1, self.grid.rows, self.grid.cols)

    def _path(self, number: int) -> _Path:
        known, nodes = (
            np.column_stack([self.samples.x, self.samples.y]),
            np.column_stack(self.grid.nodes),
        )
        # A node on a sample takes its value, and is not visited.
        gap, position = spatial.KDTree(known).query(nodes)
        order = stream(self.seed, number, purpose=1).permutation(np.flatnonzero(gap > SAME_PLACE))
        position[order] = len(known) + np.arange(len(order))
        places = np.vstack([known, nodes[order]])
        earlier = _nearest_earlier(places, len(known), self.neighbours)
        step = SYSTEM_ENTRIES_AT_ONCE // self.neighbours**2 + 1
        parts = [
            self._kriged(places, nodes[order[i : i + step]], earlier[i : i + step])
            for i in range(0, len(order), step)
        ]
        weights, variance = (np.concatenate(part) for part in zip(*parts, strict=True))
        node, slot = np.nonzero(earlier >= 0)
        entries = weights[node, slot], (len(known) + node, earlier[node, slot])
        system = sparse.eye_array(len(places)) - sparse.coo_array(entries, (len(places),) * 2)
        return _Path(system.tocsr(), np.sqrt(np.maximum(variance, 0)), position)

    def _kriged(self, places: Floats, nodes: Floats, earlier: Ints) -> tuple[Floats, Floats]:
        """Weights and kriging variances. A missing neighbour correlates with nothing."""
        present = earlier >= 0
        dx, dy = (places[earlier, axis] - nodes[:, axis, None] for axis in (0, 1))
        cross = covariance_at(self.model, dx, dy) * present
        among = self.model.covariance(dx[:, :, None] - dx[:, None], dy[:, :, None] - dy[:, None])
        if not present.all():
            among = np.where(present[:, :, None] & present[:, None], among, np.eye(self.neighbours))
        weights = np.linalg.solve(among, cross[..., None])[..., 0]
        return weights, self.model.sill - np.vecdot(weights, cross)


def _nearest_earlier(places: Floats, first: int, count: int) -> Ints:
    """For each place from ``first`` on, the nearest ones before it; −1 where there are too few."""
    found = np.full((len(places), count), -1)
    start = first
    while start < len(places):
        stop = min(start + start // 3 + 1, len(places))
        tree, waiting, asked = spatial.KDTree(places[:stop]), np.arange(start, stop), 3 * count // 2
        while waiting.size:
            asked = min(asked + 1, stop)
            near = tree.query(places[waiting], asked)[1].reshape(len(waiting), -1)
            is_earlier = near < waiting[:, None]
            done = is_earlier.sum(axis=1) >= np.minimum(waiting, count)
            pick = np.argsort(~is_earlier[done], axis=1, kind="stable")[:, :count]
            chosen = np.take_along_axis(np.where(is_earlier, near, -1)[done], pick, axis=1)
            found[waiting[done], : chosen.shape[1]] = chosen
            waiting, asked = waiting[~done], 2 * asked
        start = stop
    return found[first:]

"""Measured paths, and how a map's nodes weigh on each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from khola.methods.compiled import kernel
from khola.methods.tomography.grid import RADIUS_KM, Floats, Grid, unit_vectors

_FEWEST_STATIONS, _FEWEST_PATHS = 5, 10
_THINNEST_RATIO = 0.05
_POINTS_PER_STEP = 3


@dataclass(frozen=True)
class Paths:
    """`ends_deg` has a row of latitude, longitude, latitude and longitude for each.

    An unknown `sd_km_s` is NaN.
    """

    ends_deg: Floats
    velocity_km_s: Floats
    sd_km_s: Floats

    def __len__(self) -> int:
        return len(self.velocity_km_s)

    def only(self, kept: NDArray[np.bool_]) -> "Paths":
        return Paths(self.ends_deg[kept], self.velocity_km_s[kept], self.sd_km_s[kept])

    @cached_property
    def ends(self) -> Floats:
        """Unit vectors, by path and end."""
        return unit_vectors(self.ends_deg[:, ::2], self.ends_deg[:, 1::2])

    @cached_property
    def length_km(self) -> Floats:
        return np.asarray(
            2 * RADIUS_KM * np.arcsin(np.linalg.norm(self.ends[:, 0] - self.ends[:, 1], axis=1) / 2)
        )

    @cached_property
    def stations(self) -> Floats:
        return np.unique(self.ends.reshape(-1, 3).round(9), axis=0)

    @property
    def weights(self) -> Floats:
        """Inverse variances of relative error, with a mean of 1.

        No stated error holds what the theory leaves out, so the median one is added to each.
        """
        errors = self.sd_km_s / self.velocity_km_s
        if not (known := errors > 0).any():
            return np.ones(len(self))
        weights = 1 / (np.where(known, errors, np.median(errors[known])) ** 2 + np.median(errors[known]) ** 2)
        return np.asarray(weights / weights.mean())

    def why_unfit(self) -> str | None:
        """Why no map can be made of them."""
        if len(self) < _FEWEST_PATHS or len(self.stations) < _FEWEST_STATIONS:
            found = f"{len(self)} between {len(self.stations)} stations"
            return f"too few paths: {found}, and a map needs {_FEWEST_PATHS} between {_FEWEST_STATIONS}"
        # Stations on one great circle lie in a plane through the Earth's centre.
        _, length, width = np.linalg.svd(self.stations, compute_uv=False)
        return "the stations lie in a line, so no paths cross" if width < _THINNEST_RATIO * length else None


def great_circles(grid: Grid, paths: Paths) -> scipy.sparse.csr_array:
    """By path and node, the share of the path that a node speaks for. Each row sums to 1."""
    ends, angles = grid.into_frame(paths.ends), paths.length_km / RADIUS_KM
    counts = 2 + np.ceil(_POINTS_PER_STEP * paths.length_km / (grid.step_km * grid.cosines.min())).astype(
        np.int64
    )
    blocks = []
    for part in np.array_split(np.arange(len(paths)), 1 + counts.sum() // 500_000):
        path = np.repeat(part, counts[part])
        offsets = np.append(0, np.cumsum(counts[part]))
        share = (np.arange(len(path)) - np.repeat(offsets[:-1], counts[part])) / (counts[path] - 1)
        first, second = (np.sin(each * angles[path])[:, None] for each in (1 - share, share))
        x, y, z = (first * ends[path, 0] + second * ends[path, 1]).T
        blocks.append(along(grid, np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x), offsets))
    lengths = scipy.sparse.vstack(blocks, "csr")
    return scipy.sparse.csr_array(lengths.multiply(1 / lengths.sum(axis=1)[:, None]))


def along(
    grid: Grid, north_rad: Floats, east_rad: Floats, offsets: NDArray[np.int64]
) -> scipy.sparse.csr_array:
    """By line and node, the kilometres that a node speaks for. Line k has the points from `offsets[k]`."""
    starts, nodes = np.zeros(len(offsets), np.int64), np.empty(4 * len(north_rad), np.int32)
    lengths_rad, corner = np.zeros(len(nodes)), np.radians([grid.south_deg, grid.west_deg, grid.step_deg])
    _integrate(
        north_rad, east_rad, offsets, corner, grid.shape, starts, nodes, lengths_rad, np.full(grid.size, -1)
    )
    entries = RADIUS_KM * lengths_rad[: starts[-1]], nodes[: starts[-1]].copy(), starts
    return scipy.sparse.csr_array(entries, shape=(len(offsets) - 1, grid.size))


@kernel
def _integrate(
    north: Floats,
    east: Floats,
    offsets: NDArray[np.int64],
    corner: Floats,
    shape: tuple[int, int],
    starts: NDArray[np.int64],
    nodes: NDArray[np.int32],
    lengths: Floats,
    slots: NDArray[np.int64],
) -> None:
    """Each short piece goes to the four nodes around its middle.

    `slots` has where each node was last written.
    """
    used = 0
    for line in range(len(offsets) - 1):
        for point in range(offsets[line], offsets[line + 1] - 1):
            middle = (north[point] + north[point + 1]) / 2
            length = np.hypot(
                north[point + 1] - north[point], np.cos(middle) * (east[point + 1] - east[point])
            )
            row = min(max((middle - corner[0]) / corner[2], 0.0), shape[0] - 1.000001)
            column = min(
                max(((east[point] + east[point + 1]) / 2 - corner[1]) / corner[2], 0.0), shape[1] - 1.000001
            )
            for up in range(2):
                for across in range(2):
                    node = (int(row) + up) * shape[1] + int(column) + across
                    if slots[node] < starts[line]:
                        slots[node], nodes[used], used = used, node, used + 1
                    lengths[slots[node]] += length * abs(1 - up - row % 1) * abs(1 - across - column % 1)
        starts[line + 1] = used

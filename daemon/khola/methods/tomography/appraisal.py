"""What a map can be trusted to show."""

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter
from scipy.spatial import ConvexHull

from khola.methods.tomography.grid import RADIUS_KM, Floats, Grid
from khola.methods.tomography.paths import Paths

_WIDTH_PER_SD = 2.355
_FEWEST_RAYS = 2
_LEAST_CROSSING = 0.05
_LEAST_RECOVERED = 0.5
_WIDEST_SHARE = 0.6


def resolution_km(grid: Grid, averaging: Floats) -> Floats:
    """The mean axis of each node's averaging ellipse, at half height.

    The ellipse has the second moments, about the node, of the square of its row of the resolution
    matrix. A Gaussian row gives its full width at half maximum, and a perfect one gives a step.
    """
    nodes, weights = grid.nodes, averaging**2 / grid.cosines
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    spread = (weights @ (nodes[:, :, None] * nodes[:, None]).reshape(-1, 9)).reshape(-1, 3, 3)
    east = np.cross([0, 0, 1], nodes) / grid.cosines[:, None]
    axes = np.stack([np.cross(nodes, east), east], axis=1)
    moments_km2 = 2 * RADIUS_KM**2 * axes @ spread @ axes.transpose(0, 2, 1)
    # A node itself stands for a tent one step wide each way.
    moments_km2[:, 0, 0] += grid.step_km**2 / 6
    moments_km2[:, 1, 1] += (grid.step_km * grid.cosines) ** 2 / 6
    return np.asarray(_WIDTH_PER_SD * np.sqrt(np.linalg.eigvalsh(moments_km2).clip(0)).mean(axis=1))


def ray_density(grid: Grid, paths: Paths, kernel: scipy.sparse.csr_array) -> Floats:
    """The length of ray that a node speaks for, in steps: about the rays that cross its cell."""
    return np.asarray(kernel.T @ paths.length_km / (grid.step_km * np.sqrt(grid.cosines)))


def is_resolved(
    grid: Grid, paths: Paths, kernel: scipy.sparse.csr_array, averaging: Floats, length_km: Floats
) -> NDArray[np.bool_]:
    """A node must lie among the stations, where rays cross, and be resolved finer than they are spread."""
    stations = paths.stations
    aperture_km = RADIUS_KM * np.sqrt(12 / len(stations)) * np.linalg.svd(stations, compute_uv=False)[1]
    is_sharp = (length_km <= _WIDEST_SHARE * aperture_km) & (averaging.sum(axis=1) >= _LEAST_RECOVERED)
    is_dense = ray_density(grid, paths, kernel) >= _FEWEST_RAYS
    return np.asarray(_is_among(grid, paths) & _rays_cross(grid, paths, kernel) & is_sharp & is_dense)


def _rays_cross(grid: Grid, paths: Paths, kernel: scipy.sparse.csr_array) -> NDArray[np.bool_]:
    """With their azimuths doubled, parallel rays add up, and rays at right angles cancel."""
    chords, middle = grid.into_frame(paths.ends[:, 1] - paths.ends[:, 0]), grid.nodes.mean(axis=0)
    north = chords @ np.cross(middle, [0, 1, 0]) / np.linalg.norm(middle)
    total, aligned = (
        uniform_filter((kernel.T @ (paths.length_km * each)).reshape(grid.shape), 3).ravel()
        for each in (1, np.exp(2j * np.arctan2(chords[:, 1], north)))
    )
    return np.asarray(total - np.abs(aligned) > _LEAST_CROSSING * (total + np.abs(aligned)))


def _is_among(grid: Grid, paths: Paths) -> NDArray[np.bool_]:
    """Within the stations' hull, in a projection that makes great circles straight."""
    ends = grid.into_frame(paths.stations)
    turn = np.linalg.svd(ends, full_matrices=False)[2].T
    stations, nodes = (each @ turn[:, 1:] / (each @ turn[:, :1]) for each in (ends, grid.nodes))
    sides = ConvexHull(stations, qhull_options="QJ").equations
    return np.asarray((nodes @ sides[:, :2].T + sides[:, 2] <= 1e-9).all(axis=1))


def checkerboard(grid: Grid, steps: int) -> Floats:
    """Squares of 1 and -1, that many nodes wide."""
    rows, columns = np.indices(grid.shape) // steps
    return np.asarray(1.0 - 2 * ((rows + columns) % 2)).ravel()

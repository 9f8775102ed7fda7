"""The Neighbourhood Algorithm (Sambridge 1999) in a unit cube, for any misfit."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from khola.methods.compiled import kernel
from khola.methods.inversion.inputs import Floats

_FIRST_MODELS, _NEW_MODELS = 500, 20
_FIRST_CELLS, _LAST_CELLS = 20, 2
_SCALING_MODELS = 100
_DESCENT_STEPS, _NUDGE = 20, 1e-6


def explore(
    misfit_of: Callable[[Floats], Floats],
    axes: int,
    iterations: int,
    random: np.random.Generator,
    advance: Callable[[float], None],
) -> tuple[Floats, Floats, Floats]:
    """Every point tried, its misfit, and the least misfit before the first iteration and after each.

    Fewer cells are resampled as the search goes on. Distance along each axis is measured by the spread of
    the best points, or the axes that the data say nothing about would decide the shape of every cell.
    """
    total = _FIRST_MODELS + iterations * _NEW_MODELS
    points, misfits = np.empty((axes, total)), np.empty(total)
    points[:, :_FIRST_MODELS] = random.random((axes, _FIRST_MODELS))
    misfits[:_FIRST_MODELS] = misfit_of(points[:, :_FIRST_MODELS].T)
    for done, cells in enumerate(np.geomspace(_FIRST_CELLS, _LAST_CELLS, iterations)):
        count = _FIRST_MODELS + done * _NEW_MODELS
        best = np.argsort(misfits[:count])[:_SCALING_MODELS]
        weights = 1 / (points[:, best].var(axis=1) + 1e-12)
        owners = np.sort(np.arange(_NEW_MODELS) % round(cells))
        new = walk_cells(points, count, weights, best[owners], random.random((_NEW_MODELS, axes)))
        points[:, count : count + _NEW_MODELS] = new.T
        misfits[count : count + _NEW_MODELS] = misfit_of(new)
        advance((done + 1) / iterations)
    return points.T, misfits, np.minimum.accumulate(misfits)[_FIRST_MODELS - 1 :: _NEW_MODELS]


def descend(residuals_of: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, float, int]:
    """The bottom of the valley that `start` is in, its sum of squares, and the number of models tried.

    In two dozen dimensions the cells stay wide, so the walk finds a valley long before its bottom.
    """

    def slopes(point: Floats) -> Floats:
        here, *nudged = residuals_of(np.vstack([point, point + _NUDGE * np.eye(len(point))]))
        return np.asarray((nudged - here).T / _NUDGE)

    found = least_squares(
        lambda point: residuals_of(point[None])[0], start, slopes, (0, 1), ftol=1e-3, max_nfev=_DESCENT_STEPS
    )
    return found.x, 2 * found.cost, found.nfev + found.njev * (len(start) + 1)


@kernel
def walk_cells(points: Floats, count: int, weights: Floats, cells: NDArray[np.intp], draws: Floats) -> Floats:
    """A new point in the Voronoi cell of each of `cells`, among the first `count` columns of `points`.

    Each is one uniform step along every axis, from wall to wall. A repeated cell continues its walk.
    """
    new, here = np.empty_like(draws), np.empty(len(points))
    # How much farther each point is than the cell's own, in squared distance. A wall is where it is zero.
    slack = np.empty(count)
    for index, cell in enumerate(cells):
        if index == 0 or cell != cells[index - 1]:
            here[:], slack[:] = points[:, cell], 0.0
            for axis in range(len(points)):
                row, own, weight = points[axis], here[axis], weights[axis]
                for other in range(count):
                    slack[other] += weight * (row[other] - own) ** 2
        for axis in range(len(points)):
            row, own, twice = points[axis], points[axis, cell], 2 * weights[axis]
            back, ahead = -here[axis], 1 - here[axis]
            for other in range(count):
                closing, room = twice * (row[other] - own), max(slack[other], 0.0)
                if closing * ahead > room:
                    ahead = room / closing
                elif closing * back > room:
                    back = room / closing
            step = back + draws[index, axis] * (ahead - back)
            here[axis] += step
            for other in range(count):
                slack[other] -= step * twice * (row[other] - own)
        new[index] = here
    return new

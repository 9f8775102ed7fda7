"""From what pairs show to what each station did."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from khola.methods.timing.stretching import Floats

# Changing noise sources move a correlation by about this much, which no single fit can know.
SOURCE_SD_S = 0.01
_AGREEMENT_SD = 3
_SAME_CLOCK_S = 0.05


class Clocks(NamedTuple):
    """By station. `offset_s` is stamp minus true time, and NaN where the zero is unknown.

    `agreeing` of its `pairs` fit the solution, and `linked` stations are joined to it by pairs, itself
    included.
    """

    offset_s: Floats
    sd_s: Floats
    pairs: NDArray[np.intp]
    agreeing: NDArray[np.intp]
    linked: NDArray[np.intp]


def solve_clocks(
    stations: int, pairs: ArrayLike, shift_s: ArrayLike, sd_s: ArrayLike, trusted: ArrayLike = ()
) -> Clocks:
    """Solve shift = offset of the second - offset of the first, so that a few wrong pairs do no harm.

    An error common to all is invisible. The zero of each linked group is the median of its
    `trusted` stations, or else of a majority of three or more whose clocks agree.
    """
    ends = np.asarray(pairs, np.intp).reshape(-1, 2)
    shifts_s, sds_s = np.asarray(shift_s, float), np.hypot(np.asarray(sd_s, float), SOURCE_SD_S)
    design = np.zeros((len(ends), stations))
    design[np.arange(len(ends))[:, None], ends] = -1, 1
    weights = sds_s**-2
    for turn in range(25):  # Least absolute values find the solution, and Cauchy weights refine it.
        normal = design.T * weights @ design + 1e-6 * np.eye(stations)
        offset_s = np.linalg.solve(normal, design.T * weights @ shifts_s)
        misfit = np.abs(shifts_s - design @ offset_s) / sds_s
        weights = sds_s**-2 / (np.maximum(misfit, 0.3) if turn < 20 else 1 + misfit**2 / 4)
    touches, agrees = np.abs(design).T, misfit <= _AGREEMENT_SD
    agreeing = touches @ agrees
    scatter = np.maximum(1, touches @ (agrees * misfit**2) / (agreeing - 1).clip(1))
    with np.errstate(divide="ignore"):
        own_sd_s = np.sqrt(scatter / (touches @ (agrees / sds_s**2)))

    labels = _groups(stations, ends)
    is_trusted = np.isin(np.arange(stations), trusted)
    for label in np.unique(labels):
        group = np.flatnonzero(labels == label)
        anchors = group[is_trusted[group]] if len(group) > 1 else group[:0]
        if not len(anchors):
            anchors = group[_majority(offset_s[group], own_sd_s[group])]
        offset_s[group] -= np.median(offset_s[anchors]) if len(anchors) else np.nan
        # The zero is a median of uncertain clocks.
        zero_sd_s = np.median(own_sd_s[anchors]) / np.sqrt(len(anchors)) if len(anchors) else np.nan
        own_sd_s[group] = np.hypot(own_sd_s[group], zero_sd_s)
    counts = touches.sum(axis=1).astype(np.intp)
    return Clocks(offset_s, own_sd_s, counts, agreeing.astype(np.intp), np.bincount(labels)[labels])


def _majority(offset_s: Floats, sd_s: Floats) -> NDArray[np.bool_]:
    tolerance_s = np.maximum(_AGREEMENT_SD * np.hypot(sd_s[:, None], sd_s), _SAME_CLOCK_S)
    together = (np.abs(offset_s[:, None] - offset_s) <= tolerance_s) & (tolerance_s <= 5 * _SAME_CLOCK_S)
    best = together[together.sum(axis=1).argmax()]
    return np.asarray(best & (len(best) >= 3) & (2 * best.sum() > len(best)))


def solve_polarities(stations: int, pairs: ArrayLike, polarity: ArrayLike) -> Floats:
    """1 or -1 for each station, taking most to be right. NaN unless two thirds of two or more pairs agree."""
    ends = np.asarray(pairs, np.intp).reshape(-1, 2)
    signs, labels = np.zeros((stations, stations)), _groups(stations, ends)
    signs[ends[:, 0], ends[:, 1]] = signs[ends[:, 1], ends[:, 0]] = polarity
    found = np.ones(stations)
    # Each turn flips the most contradicted station, and so lowers the number of contradictions.
    while stations and (support := found * (signs @ found)).min() < 0:
        found[support.argmin()] *= -1
    counts = np.abs(signs).sum(axis=1)
    vote = np.sign(np.bincount(labels, found))[labels]
    is_known = (counts >= 2) & (3 * found * (signs @ found) >= counts) & (vote != 0)
    return np.where(is_known, found * vote, np.nan)


def combine_changes(dvv_ratio: Floats, sd_ratio: Floats) -> tuple[float, float]:
    """The weighted mean of some pairs' dv/v, and its deviation, raised where they scatter by more."""
    weights = sd_ratio**-2
    mean = float(np.average(dvv_ratio, weights=weights))
    scatter = float(weights @ (dvv_ratio - mean) ** 2) / max(1, len(weights) - 1)
    return mean, float(np.sqrt(max(1, scatter) / weights.sum()))


def _groups(stations: int, ends: NDArray[np.intp]) -> NDArray[np.intp]:
    links = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(stations, stations))
    return np.asarray(connected_components(links, directed=False)[1], np.intp)


def drift_rate(times: Floats, offsets_s: Floats) -> float | None:
    """The slope of the best ramp, in seconds per unit of time. None if a jump fits nearly as well."""
    if len(times) < 6:
        return None
    since = times - np.append(times[0] - 1, times[:-1])[:, None]

    def best(shapes: Floats) -> tuple[float, float]:
        shapes, centred = shapes - shapes.mean(axis=1, keepdims=True), offsets_s - offsets_s.mean()
        sizes = shapes @ centred / np.maximum(np.square(shapes).sum(axis=1), 1e-30)
        misfits = np.square(centred - sizes[:, None] * shapes).sum(axis=1)
        return float(misfits.min()), float(sizes[misfits.argmin()])

    (ramp_misfit, slope), (jump_misfit, _) = best(since.clip(0)), best((since > 0).astype(float))
    return slope if 1.5 * ramp_misfit < jump_misfit else None

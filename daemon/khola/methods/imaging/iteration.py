"""Imaging an array's receiver functions, and revising the Moho until it agrees with the image."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from khola.methods.imaging.earth import Earth
from khola.methods.imaging.moho import Moho, find_moho, score
from khola.methods.imaging.projection import Box, Sums, migrate, stack_conversion_points
from khola.methods.imaging.stacking import Image, Masks, stack
from khola.methods.imaging.volume import Gather, Volume
from khola.methods.tomography.grid import Floats

Mapper = Callable[[Callable[[Box], Sums], Iterable[Box]], Iterable[Sums]]

_SETTLED_KM, _SETTLED_RATIO = 0.4, 0.03
_UNMOVED_KM = 0.25


@dataclass(frozen=True)
class MohoImage:
    """The last image, and the Moho picked in it.

    For each iteration, `scores` has the image's score on the surface that it was made with, and `shifts_km`
    how far its picks then moved that surface, as an RMS. `piercing` has the row and column at which each
    trace's ray meets the Moho's median depth in flat layers.
    """

    image: Image
    moho: Moho | None
    scores: list[float]
    shifts_km: list[float]
    settled: bool
    piercing: Floats


def image_by_ccp(
    volume: Volume,
    gathers: Sequence[Gather],
    earth: Earth,
    start_km: float = 50,
    range_km: tuple[float, float] = (20, 80),
    masks: Masks = Masks(),  # noqa: B008
    mapper: Mapper = map,
) -> MohoImage:
    """A linear stack at common conversion points, in the layers under each station."""
    flat_km = np.full(volume.grid.shape, float(start_km))
    sums = mapper(stack_conversion_points, (_box(volume, each, earth, flat_km) for each in gathers))
    parts = zip(map(volume.box, gathers), sums, strict=True)
    image = stack(volume.shape, parts, _direct_p(gathers), masks, weigh_phase=False)
    moho = find_moho(volume, image, range_km)
    return MohoImage(image, moho, [], [], True, _piercing(volume, gathers, earth, moho, start_km))


def image_by_migration(
    volume: Volume,
    gathers: Sequence[Gather],
    earth: Earth,
    start_km: float = 50,
    range_km: tuple[float, float] = (20, 80),
    masks: Masks = Masks(),  # noqa: B008
    mapper: Mapper = map,
    most_iterations: int = 10,
) -> MohoImage:
    """From a flat Moho at `start_km`, with picks within `range_km`. `mapper` may share out the stations."""
    surface_km, boxes = np.full(volume.grid.shape, float(start_km)), list(map(volume.box, gathers))
    done: dict[int, tuple[Floats, Sums]] = {}
    scores, shifts_km, direct_p = list[float](), list[float](), _direct_p(gathers)

    def has_moved(number: int) -> bool:
        return bool(np.abs(done[number][0] - surface_km[boxes[number]]).max() > _UNMOVED_KM)

    while True:
        # A station under which the surface has hardly moved keeps its sums.
        stale = [number for number in range(len(gathers)) if number not in done or has_moved(number)]
        migrated = mapper(migrate, [_box(volume, gathers[number], earth, surface_km) for number in stale])
        for number, sums in zip(stale, migrated, strict=True):
            done[number] = surface_km[boxes[number]], sums
        parts = ((boxes[number], sums) for number, (_, sums) in done.items())
        image = stack(volume.shape, parts, direct_p, masks, weigh_phase=True)
        moho = find_moho(volume, image, range_km)
        scores.append(score(volume, image, surface_km))
        shifts_km.append(_shift_km(moho, surface_km))
        settled = _has_settled(scores, shifts_km)
        if moho is None or not moho.picked.any() or settled or len(scores) >= most_iterations:
            piercing = _piercing(volume, gathers, earth, moho, start_km)
            return MohoImage(image, moho, scores, shifts_km, settled, piercing)
        # Where coverage is thin, full steps can swing between two surfaces.
        is_swinging = len(shifts_km) > 1 and shifts_km[-1] > shifts_km[-2] / 2
        surface_km = (surface_km + moho.depth_km) / 2 if is_swinging else moho.depth_km


def _shift_km(moho: Moho | None, surface_km: Floats) -> float:
    if moho is None or not moho.picked.any():
        return np.nan
    return float(np.sqrt(np.mean((moho.depth_km - surface_km)[moho.picked] ** 2)))


def _has_settled(scores: list[float], shifts_km: list[float]) -> bool:
    is_level = len(scores) > 1 and abs(scores[-1] - scores[-2]) < _SETTLED_RATIO * scores[-1]
    return is_level and shifts_km[-1] < _SETTLED_KM


def _box(volume: Volume, gather: Gather, earth: Earth, surface_km: Floats) -> Box:
    box, depth_km = volume.box(gather), volume.depth_km
    return Box(
        gather,
        volume.slowness_s_km(gather),
        depth_km,
        earth.slowness_s_km(depth_km, surface_km[box], box),
        surface_km[box],
    )


def _direct_p(gathers: Sequence[Gather]) -> float:
    return float(
        np.concatenate([each.traces[:, np.abs(each.lag_s) <= 0.5].max(axis=1) for each in gathers]).mean()
    )


def _piercing(
    volume: Volume, gathers: Sequence[Gather], earth: Earth, moho: Moho | None, start_km: float
) -> Floats:
    depth_km = float(np.median(moho.depth_km[moho.picked])) if moho and moho.picked.any() else start_km
    flat_km, points = np.full(volume.grid.shape, depth_km), []
    for gather in gathers:
        box = _box(volume, gather, earth, flat_km)
        steps = (
            np.array([np.interp(depth_km, volume.depth_km, each) for each in box.rays()[1]]) / volume.step_km
        )
        points.append(
            volume.grid.steps_of(gather.latitude, gather.longitude)
            - (steps / gather.ray_parameter_s_km)[:, None] * box.horizontal_s_km
        )
    return np.concatenate(points)

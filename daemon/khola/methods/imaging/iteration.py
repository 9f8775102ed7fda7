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
    parts = mapper(stack_conversion_points, (_box(volume, each, earth, flat_km) for each in gathers))
    image = stack(
        volume.shape,
        zip(map(volume.box, gathers), parts, strict=True),
        _direct_p(gathers),
        masks,
        weigh_phase=False,
    )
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
    scores, shifts_km, settled = list[float](), list[float](), False
    while True:
        # A station under which the surface has hardly moved keeps its sums.
        stale = [
            n
            for n, box in enumerate(boxes)
            if n not in done or np.abs(done[n][0] - surface_km[box]).max() > _UNMOVED_KM
        ]
        for number, sums in zip(
            stale, mapper(migrate, [_box(volume, gathers[n], earth, surface_km) for n in stale]), strict=True
        ):
            done[number] = surface_km[boxes[number]], sums
        image = stack(
            volume.shape,
            ((boxes[n], sums) for n, (_, sums) in done.items()),
            _direct_p(gathers),
            masks,
            weigh_phase=True,
        )
        scores.append(score(volume, image, surface_km))
        moho = find_moho(volume, image, range_km)
        found = moho is not None and moho.picked.any()
        shifts_km.append(
            float(np.sqrt(np.mean((moho.depth_km - surface_km)[moho.picked] ** 2)))
            if moho and found
            else np.nan
        )
        settled = (
            len(scores) > 1
            and shifts_km[-1] < _SETTLED_KM
            and abs(scores[-1] - scores[-2]) < _SETTLED_RATIO * scores[-1]
        )
        if moho is None or not found or settled or len(scores) >= most_iterations:
            return MohoImage(
                image, moho, scores, shifts_km, settled, _piercing(volume, gathers, earth, moho, start_km)
            )
        # Where coverage is thin, full steps can swing between two surfaces.
        is_swinging = len(shifts_km) > 1 and shifts_km[-1] > shifts_km[-2] / 2
        surface_km = (surface_km + moho.depth_km) / 2 if is_swinging else moho.depth_km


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

"""What the discharge and sediment products share: their channels, gauges and schedule."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import khola
from khola.config.sediment import Gauge
from khola.core.codes import matches, station_of
from khola.core.errors import InputError
from khola.products.channel_choice import is_vertical
from khola.products.observatory import Observatory
from khola.products.power_task import PowerTask
from khola.products.product import Request
from khola.products.tasks import digest
from khola.readers.gauges import file_versions, gauge_files
from khola.store import coverage, prepared

_SHORTEST_WAIT_S = 10
# A long record takes longer to summarise, so it is done less often.
_REST_PER_WORK = 200


def vertical_channels(observatory: Observatory) -> dict[str, str]:
    """By station: of its measured vertical channels, the fastest seismometer, or else accelerometer."""
    measured, ranked = set(PowerTask(observatory).channels()), []
    for channel in coverage.channels(observatory.store):
        epoch = observatory.stations.at(channel.code, channel.newest_ns - 1)
        if is_vertical(channel.code, epoch) and channel.code in measured:
            ranked.append((matches(channel.code, "?N?"), -channel.sampling_hz, channel.code))
    return dict(sorted({station_of(code): code for *_, code in sorted(ranked, reverse=True)}.items()))


def gauge_channels(observatory: Observatory, gauge: Gauge) -> list[str]:
    if not gauge.channels:
        return list(vertical_channels(observatory).values())
    measured = PowerTask(observatory).channels()
    return [code for code in measured if any(matches(code, pattern) for pattern in gauge.channels)]


def is_requested(request: Request, name: str | None, channel: str) -> bool:
    """A request's name is that of a gauge or site, or a pattern of channels."""
    named = request.name is None or request.name == name or matches(channel, request.name)
    return named and (not request.stations or station_of(channel) in request.stations)


def require_known_name(observatory: Observatory, request: Request, section: str) -> None:
    names, name = list(getattr(observatory.settings, section)), request.name
    if (
        name
        and name not in names
        and not any(matches(code, name) for code in PowerTask(observatory).channels())
    ):
        raise InputError(
            f"name: {name[:60]!r} is no measured channel and no [{section}.NAME] table; "
            f"the tables are {', '.join(names) or 'none'}"
        )


def input_files(observatory: Observatory) -> list[Path]:
    return [path for gauge in observatory.settings.gauge.values() for path in gauge_files(gauge)]


def keep_summary(
    observatory: Observatory, product: str, at_once: bool, summarise: Callable[[], tuple[Any, bool]]
) -> None:
    """Prepare what the metrics read, if its inputs have changed. `summarise` also says if it finished."""
    settings, task = observatory.settings, PowerTask(observatory)
    files = [file_versions(gauge) for gauge in settings.gauge.values()]
    lines = [(river.latitude.tobytes(), river.longitude.tobytes()) for river in observatory.rivers]
    inputs = digest((khola.__version__, task.key, task.revision, settings, files, lines))
    if old := prepared.load(observatory.store, product).get("all"):
        resting = old.is_younger_than(old.summary["wait_s"])
        if old.inputs == inputs or (resting and not at_once):
            return
    started_s = time.thread_time()
    content, finished = summarise()
    wait_s = max(_SHORTEST_WAIT_S, _REST_PER_WORK * (time.thread_time() - started_s) * finished)
    summary = {"wait_s": wait_s, "content": content}
    prepared.save(observatory.store, product, "all", inputs if finished else "", summary, {})


def load_summary(observatory: Observatory, product: str) -> Any:
    stored = prepared.load(observatory.store, product).get("all")
    return stored.summary["content"] if stored else []


def number(value: float, digits: int = 4) -> float | None:
    """For JSON: to some significant digits, and None for NaN."""
    return None if np.isnan(value) else float(f"{value:.{digits}g}")


def numbers(values: ArrayLike, digits: int = 4) -> list[float | None]:
    return [None if value != value else float(f"{value:.{digits}g}") for value in np.asarray(values).tolist()]

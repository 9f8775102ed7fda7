"""Band power of every channel, minute by minute."""

from collections.abc import Iterator, Mapping

import numpy as np

from khola.core.codes import station_of
from khola.core.times import format_times
from khola.products.observatory import Observatory
from khola.products.power_task import MINUTE_NS, PowerTask
from khola.products.product import Metric, Product, Sample
from khola.products.request import Request
from khola.products.rows import Row, typed


def tasks(observatory: Observatory) -> list[PowerTask]:
    return [PowerTask(observatory)] if observatory.settings.power.enabled else []


def requested_channels(task: PowerTask, request: Request) -> list[str]:
    return list(filter(request.takes, task.channels()))


def query(observatory: Observatory, request: Request) -> list[Row]:
    task, rows, values = PowerTask(observatory), [], 0
    span = request.span(observatory, MINUTE_NS)
    for channel in requested_channels(task, request):
        levels = task.minutes(channel, span).in_one_unit()
        request.require_within(values := values + 2 * levels.decibels.size)
        times = np.array(format_times(levels.times_ns), object)
        for band_hz, power_db in zip(task.bands_hz, levels.decibels.T.astype(float), strict=True):
            if (known := ~np.isnan(power_db)).any():
                row: Row = {"channel": channel, "band_hz": list(band_hz), "units": levels.units}
                row |= {"minutes": int(known.sum()), "median_db": round(float(np.median(power_db[known])), 2)}
                rows.append(
                    row | {"time": times[known].tolist(), "power_db": power_db[known].round(2).tolist()}
                )
    return rows


POWER = Metric(
    "khola_band_power_decibels",
    "Velocity power in the newest measured minute, relative to 1 (m/s)^2. Absent without a response.",
    ("station", "channel", "band_hz"),
)


def sample(observatory: Observatory) -> Iterator[Sample]:
    for task in tasks(observatory):
        newest_ns = newest(observatory).get("minutes", 0)
        for channel in task.channels():
            levels = task.newest_minute(channel)
            # The last value of a channel that has stopped is not its power now.
            if levels and levels.units == "velocity" and newest_ns - levels.times_ns[0] < 3 * task.window_ns:
                for (low_hz, high_hz), power_db in zip(
                    task.bands_hz, levels.decibels[0].tolist(), strict=True
                ):
                    yield POWER(
                        None if np.isnan(power_db) else round(power_db, 2),
                        station_of(channel),
                        channel,
                        f"{low_hz:g}-{high_hz:g}",
                    )


def newest(observatory: Observatory) -> dict[str, int]:
    found = [
        levels
        for task in tasks(observatory)
        for channel in task.channels()
        if (levels := task.newest_minute(channel))
    ]
    return {"minutes": max(int(levels.times_ns[0]) for levels in found) + MINUTE_NS} if found else {}


def yearly_bytes(observatory: Observatory, rates_hz: Mapping[str, float]) -> int:
    return sum(
        task.yearly_bytes for task in tasks(observatory) for each in rates_hz.items() if task.takes(*each)
    )


PRODUCT = Product(
    name="power",
    summary="Ground-velocity power in each band, for every minute and channel.",
    query=query,
    fields=typed(string="channel units time[]", integer="minutes", number="band_hz[] median_db power_db[]"),
    columns=("channel", "band_hz", "minutes", "median_db", "units"),
    metrics=(POWER,),
    sample=sample,
    newest=newest,
    tasks=tasks,
    yearly_bytes=yearly_bytes,
)

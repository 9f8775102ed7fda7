"""Each station's stacked receiver functions, and what became of each earthquake there."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from khola.core.times import SECOND_NS, format_time
from khola.core.wording import counted
from khola.methods.teleseism.receiver_functions import mean_and_deviation
from khola.products import event_catalog
from khola.products.event_analysis import LAG_S
from khola.products.observatory import Observatory
from khola.products.product import Alert, Metric, Product, Request, Row, Sample, listed, rounded, typed
from khola.products.receiver_sets import (
    BINS_DEG,
    ReceiverSet,
    chosen_variant,
    requested_sets,
    requested_stations,
)
from khola.products.teleseism_task import TeleseismTask
from khola.readers.events import read_catalogue
from khola.store import events, teleseisms
from khola.store.teleseisms import Facts

# A station sees about this many suitable earthquakes a year, and accepts a third.
_YEARLY_BYTES_PER_CHANNEL = 600 * (17_000 + 7_000)


def query_stacks(observatory: Observatory, request: Request) -> list[Row]:
    rows = []
    for found in requested_sets(observatory, request):
        rows.append(_stack(found, np.ones(len(found.facts), bool), {}))
        rows += [
            _stack(found, held, {name: middle}) for name in BINS_DEG for middle, held in found.bins(name)
        ]
        request.require_within(5 * len(LAG_S) * len(rows))
    return rows


def _stack(found: ReceiverSet, held: np.ndarray, place: Row) -> Row:
    width, method = found.variant.split("/")
    row: Row = {"station": found.station, "gaussian_width": float(width), "method": method}
    row |= dict.fromkeys(BINS_DEG) | place | {"receiver_functions": int(held.sum()), "lag_s": LAG_S.tolist()}
    for index, name in enumerate(("radial", "transverse")):
        mean, deviation = mean_and_deviation(found.moved[held, index])
        row |= {name: listed(mean), f"{name}_sd": listed(deviation)}
    return row


def arrival_row(station: str, facts: Facts, name: str) -> Row:
    event, result = facts["event"], facts["variants"].get(name, {})
    reason = facts["reason"] or result["reason"]
    row: Row = {"station": station, "sensor": facts["sensor"], "origin": format_time(event["time_ns"])}
    row |= {key: event[key] for key in ("latitude", "longitude", "depth_km", "magnitude")}
    row |= {"phase": facts["phase"], "onset": format_time(round(facts["onset_ns"], -7))}
    row |= {key: rounded(facts[key]) for key in ("distance_deg", "back_azimuth_deg", "ray_parameter_s_km")}
    row |= {
        "snr": facts["snr"],
        "fit_ratio": result.get("fit_ratio"),
        "accepted": reason is None,
        "reason": reason,
    }
    row |= {"transverse_reason": result.get("transverse_reason"), "codas": "".join(facts["codas"])}
    return row | {"turn_deg": facts["turn_deg"]}


def query_arrivals(observatory: Observatory, request: Request) -> list[Row]:
    task, name, rows = TeleseismTask(observatory), chosen_variant(observatory, request.name), []
    for station in requested_stations(task, request):
        found = teleseisms.facts(task.store, task.key, station, request.span(observatory))
        rows += [arrival_row(station, facts, name) for facts in found]
        request.require_within(40 * len(rows))
    return rows


EVENTS = Metric("khola_catalog_events", "Distinct earthquakes that are known.")
FAULTS = Metric("khola_catalog_failing_sources", "Catalogue files and services whose last reading failed.")
POLLED = Metric("khola_catalog_poll_timestamp_seconds", "When the event service last answered.")
NEWEST = Metric("khola_teleseism_timestamp_seconds", "The newest arrival that any station has worked up.")


@lru_cache(maxsize=1)
def _newest_ns(observatory: Observatory, _revision: int) -> int | None:
    return teleseisms.newest_ns(observatory.store, TeleseismTask(observatory).key)


def sample(observatory: Observatory) -> Iterator[Sample]:
    state, newest_ns = (
        event_catalog.load_state(observatory),
        _newest_ns(observatory, TeleseismTask(observatory).revision),
    )
    yield from (EVENTS(events.count(observatory.store)), FAULTS(len(state["faults"])))
    yield POLLED(max(state["months"].values()) / SECOND_NS if state["months"] else None)
    yield NEWEST(newest_ns and newest_ns / SECOND_NS)


def alerts(observatory: Observatory) -> Iterator[Alert]:
    for fault in event_catalog.load_state(observatory)["faults"].values():
        yield Alert(
            "warning",
            f"The catalogue cannot be read: {fault}",
            "Known earthquakes stay, and Khola keeps trying.",
        )


def check(observatory: Observatory) -> Iterator[str]:
    for path in observatory.settings.catalog.files:
        found = read_catalogue(path)
        times = sorted(format_time(event.time_ns)[:10] for event in found.events)
        yield f"{path.name}: {counted(len(times), 'event')}" + (
            f", {times[0]} to {times[-1]}" if times else ""
        )
        yield from found.warnings[:5]


def yearly_bytes(observatory: Observatory, rates_hz: Mapping[str, float]) -> int:
    settings = observatory.settings
    has_events = settings.crust.enabled and bool(settings.catalog.files or settings.catalog.fdsn_url)
    return has_events * _YEARLY_BYTES_PER_CHANNEL * sum(map(TeleseismTask(observatory).takes, rates_hz))


ARRIVALS = Product(
    name="teleseisms",
    summary="What became of each suitable earthquake at each station, with the reason for a rejection.",
    query=query_arrivals,
    fields=typed(
        string="station sensor origin phase onset reason transverse_reason codas",
        number="latitude longitude depth_km magnitude distance_deg back_azimuth_deg ray_parameter_s_km"
        " snr fit_ratio turn_deg",
        boolean="accepted",
    ),
    columns=(
        "station",
        "origin",
        "magnitude",
        "phase",
        "distance_deg",
        "snr",
        "fit_ratio",
        "accepted",
        "reason",
    ),
    metrics=(EVENTS, FAULTS, POLLED, NEWEST),
    sample=sample,
    tasks=lambda observatory: [TeleseismTask(observatory)] if observatory.settings.crust.enabled else [],
    alerts=alerts,
    check=check,
    yearly_bytes=yearly_bytes,
)
STACKS = Product(
    name="rf",
    summary=(
        "Each station's receiver functions after moveout: stacked whole, by back azimuth and by distance."
    ),
    query=query_stacks,
    fields=typed(
        string="station method",
        integer="receiver_functions",
        number=(
            "gaussian_width back_azimuth_deg distance_deg lag_s[] radial[]"
            " radial_sd[] transverse[] transverse_sd[]"
        ),
    ),
    columns=("station", "gaussian_width", "method", "back_azimuth_deg", "distance_deg", "receiver_functions"),
    metrics=(),
    sample=lambda _: (),
)

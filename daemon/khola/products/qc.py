"""Availability, gaps, overlaps and latency of each channel, by MUSTANG's definitions."""

import math
import time
from collections.abc import Iterator
from typing import Literal, NamedTuple

from khola.config.settings import QcSettings
from khola.core.codes import station_of
from khola.core.intervals import Interval, total_ns
from khola.core.times import DAY_NS, EARLIEST_NS, HOUR_NS, LATEST_NS, SECOND_NS, format_time
from khola.core.wording import describe_duration
from khola.products.findings import unsilenced
from khola.products.judging import stations_of
from khola.products.observatory import Observatory
from khola.products.product import Metric, Product, Request, Row, Sample, typed
from khola.readers.epochs import Epoch
from khola.store import coverage, epochs
from khola.store.coverage import Channel, Span
from khola.store.database import Store
from khola.waveforms.records import half_sample_ns

# A slow channel is silent while it fills a record, and 512 bytes hold up to this many samples.
_RECORD_SAMPLES = 721


class Continuity(NamedTuple):
    samples: int
    availability_ratio: float
    gap_count: int
    max_gap_s: float
    overlap_count: int


class Health(NamedTuple):
    """A channel now. `last_hour` ends at the network's newest data, and `reason` is None if it is healthy."""

    channel: Channel
    last_hour: Continuity
    behind_s: float
    feed_latency_s: float | None
    reason: str | None


class StationHealth(NamedTuple):
    code: str
    epoch: Epoch | None
    channels: list[Health]
    findings: tuple[str, ...] = ()

    @property
    def healthy_ratio(self) -> float:
        return sum(health.reason is None for health in self.channels) / max(1, len(self.channels))

    @property
    def state(self) -> Literal["healthy", "partly healthy", "unhealthy", "no data"]:
        if not self.channels:
            return "no data"
        if self.healthy_ratio == 1 and not self.findings:
            return "healthy"
        return "partly healthy" if self.healthy_ratio else "unhealthy"


def continuity(store: Store, channel: str, within: Interval) -> Continuity:
    """A gap or overlap is more than half a sample, and missing data at an edge is a gap."""
    spans = coverage.spans(store, channel, *within)
    gaps = coverage.gaps(spans, within)
    overlaps, reached_ns = 0, within[0]
    for span in spans:
        shared_ns = min(reached_ns, span.end_ns, within[1]) - max(span.start_ns, within[0])
        overlaps += shared_ns > half_sample_ns(span.sampling_hz)
        reached_ns = max(reached_ns, span.end_ns)
    return Continuity(
        samples=sum(_samples_before(span, within[1]) - _samples_before(span, within[0]) for span in spans),
        availability_ratio=1 - total_ns(gaps) / (within[1] - within[0]),
        gap_count=len(gaps),
        max_gap_s=max((end_ns - start_ns for start_ns, end_ns in gaps), default=0) / SECOND_NS,
        overlap_count=overlaps,
    )


def _samples_before(span: Span, time_ns: int) -> int:
    share = (time_ns - span.start_ns) / (span.end_ns - span.start_ns)
    return min(span.samples, max(0, math.ceil(share * span.samples - 1e-3)))


def channel_health(observatory: Observatory, *, with_closed: bool = False) -> list[Health]:
    """A channel is closed once its epochs and its data have ended, and then raises no alarm."""
    with observatory.store.transaction(write=False):
        network_ns = coverage.network_time_ns(observatory.store) or 0
        closed_ns, found = epochs.ends_ns(observatory.store), []
        for channel in coverage.channels(observatory.store):
            health = _health(observatory.store, observatory.settings.qc, channel, network_ns)
            end_ns = closed_ns.get(channel.code, closed_ns.get(station_of(channel.code), LATEST_NS))
            is_closed = health.reason and end_ns < network_ns and channel.newest_ns < end_ns + DAY_NS
            if with_closed or not is_closed:
                found.append(health._replace(reason="its epoch has ended") if is_closed else health)
        return found


def station_health(observatory: Observatory, channels: list[Health]) -> list[StationHealth]:
    """The stations that have data, and those that the inventory says should have."""
    stations = observatory.stored_stations()
    now_ns = coverage.network_time_ns(observatory.store) or time.time_ns()
    grouped: dict[str, list[Health]] = {
        station_of(e.code): [] for e in stations.epochs if e.start_ns < now_ns <= e.end_ns
    }
    for health in channels:
        grouped.setdefault(station_of(health.channel.code), []).append(health)
    kinds: dict[str, set[str]] = {}
    for finding in unsilenced(observatory):
        for code in stations_of(finding.subject) if finding.kind != "outage" else []:
            kinds.setdefault(code, set()).add(finding.kind)
    return [
        StationHealth(code, stations.at(code, now_ns - 1), grouped[code], tuple(sorted(kinds.get(code, ()))))
        for code in sorted(grouped)
    ]


def _health(store: Store, settings: QcSettings, channel: Channel, network_ns: int) -> Health:
    patience_s = settings.stale_after_s + _RECORD_SAMPLES / channel.sampling_hz
    patience_ns = round(patience_s * SECOND_NS)
    if channel.newest_ns > network_ns + patience_ns:
        # A stray record from far ahead says nothing about a channel that also keeps up.
        ends_ns = [
            span.end_ns
            for span in coverage.spans(store, channel.code, network_ns - patience_ns, network_ns + 1)
        ]
        channel = channel._replace(newest_ns=max(ends_ns, default=channel.newest_ns))
    behind_s = (network_ns - channel.newest_ns) / SECOND_NS
    feed_latency_s = (
        None if channel.arrived_ns is None else max(0, time.time_ns() - channel.arrived_ns) / SECOND_NS
    )
    # The record still being filled is not a gap.
    end_ns = channel.newest_ns if behind_s <= patience_s else network_ns
    last_hour = continuity(store, channel.code, (max(channel.first_ns, end_ns - HOUR_NS), end_ns))
    reason = None
    if behind_s > patience_s:
        reason = f"its data end {describe_duration(behind_s)} before the network's"
    elif -behind_s > patience_s:
        reason = f"its clock is {describe_duration(-behind_s)} ahead of the network's"
    elif feed_latency_s is not None and feed_latency_s > patience_s:
        reason = f"nothing has arrived for {describe_duration(feed_latency_s)}"
    elif last_hour.availability_ratio < settings.min_availability_ratio:
        reason = f"only {last_hour.availability_ratio:.0%} of the last hour has arrived"
    return Health(channel, last_hour, max(0, behind_s), feed_latency_s, reason)


def query(observatory: Observatory, request: Request) -> list[Row]:
    """An open end of the range is the channel's own first or last sample."""
    asked_start_ns, asked_end_ns = request.span(observatory)
    rows = []
    for health in channel_health(observatory, with_closed=True):
        channel = health.channel
        start_ns = channel.first_ns if asked_start_ns == EARLIEST_NS else asked_start_ns
        end_ns = channel.newest_ns if asked_end_ns == LATEST_NS else asked_end_ns
        if request.last:
            # Neither the time before a channel's first record nor the record still being filled is a gap.
            start_ns = max(start_ns, channel.first_ns)
            end_ns = min(end_ns, channel.newest_ns) if health.reason is None else end_ns
        if start_ns < end_ns and request.takes(channel.code):
            rows.append(
                {"channel": channel.code, "start": format_time(start_ns), "end": format_time(end_ns)}
                | {"sampling_hz": channel.sampling_hz}
                | continuity(observatory.store, channel.code, (start_ns, end_ns))._asdict()
                | {"data_latency_s": channel.data_latency_s, "feed_latency_s": health.feed_latency_s}
                | {"healthy": health.reason is None, "reason": health.reason}
            )
    return rows


STATION = Metric(
    "khola_station_healthy_ratio",
    "Share of the station's channels that are healthy; 0 for a current station that never sent data.",
    ("station", "latitude", "longitude"),
)
_LABELS = ("station", "channel")
HEALTHY = Metric(
    "khola_channel_healthy", "1 if the channel is current and its last hour is complete enough.", _LABELS
)
AVAILABILITY = Metric("khola_channel_availability_ratio", "Share of the last hour that has data.", _LABELS)
GAPS = Metric("khola_channel_gaps", "Gaps in the last hour.", _LABELS)
OVERLAPS = Metric("khola_channel_overlaps", "Overlaps in the last hour.", _LABELS)
BEHIND = Metric(
    "khola_channel_behind_seconds", "How far the channel's data end before the network's.", _LABELS
)
DATA_LATENCY = Metric(
    "khola_channel_data_latency_seconds", "Arrival of the last record minus its last sample.", _LABELS
)
FEED_LATENCY = Metric("khola_channel_feed_latency_seconds", "Time since the last record arrived.", _LABELS)


def sample(observatory: Observatory) -> Iterator[Sample]:
    channels = channel_health(observatory)
    for station in station_health(observatory, channels):
        place = (
            (f"{station.epoch.latitude:.4f}", f"{station.epoch.longitude:.4f}") if station.epoch else ("", "")
        )
        yield STATION(station.healthy_ratio, station.code, *place)
    for health in channels:
        labels = station_of(health.channel.code), health.channel.code
        yield HEALTHY(health.reason is None, *labels)
        yield AVAILABILITY(health.last_hour.availability_ratio, *labels)
        yield GAPS(health.last_hour.gap_count, *labels)
        yield OVERLAPS(health.last_hour.overlap_count, *labels)
        yield BEHIND(health.behind_s, *labels)
        yield DATA_LATENCY(health.channel.data_latency_s, *labels)
        yield FEED_LATENCY(health.feed_latency_s, *labels)


def newest(observatory: Observatory) -> dict[str, int]:
    network_ns = coverage.network_time_ns(observatory.store)
    return {} if network_ns is None else {"network": network_ns}


PRODUCT = Product(
    name="qc",
    summary="Availability, gaps, overlaps and latency of each channel.",
    query=query,
    fields=typed(
        string="channel start end reason",
        integer="samples gap_count overlap_count",
        number="sampling_hz availability_ratio max_gap_s data_latency_s feed_latency_s",
        boolean="healthy",
    ),
    columns=(
        "channel",
        "availability_ratio",
        "gap_count",
        "max_gap_s",
        "overlap_count",
        "data_latency_s",
        "reason",
    ),
    metrics=(STATION, HEALTHY, AVAILABILITY, GAPS, OVERLAPS, BEHIND, DATA_LATENCY, FEED_LATENCY),
    sample=sample,
    newest=newest,
)

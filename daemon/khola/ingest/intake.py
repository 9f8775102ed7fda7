"""The one way in for waveforms, live or from files: archive first, then one transaction."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from khola.config.settings import Settings
from khola.core.times import DAY_NS, SECOND_NS, floor_to, format_time, to_ns
from khola.ingest.buffers import Waveforms
from khola.ingest.novelty import Sifted, sift
from khola.store import coverage, due, extents, health, latencies, resume
from khola.store.archive import sds_path
from khola.store.database import Store
from khola.waveforms.packing import as_version_2
from khola.waveforms.records import Record, Skipped, scan

Key = TypeVar("Key")

_SKIP_REMEDIES = {
    "corrupt": "check the link or the file",
    "not_waveform": "no action is needed",
    "bad_code": "correct the codes at the source",
    "future": "check the clocks of the station and of this server",
}


@dataclass
class Batch:
    """What is committed together. `skipped` pairs each skip with its source, a server or a file."""

    records: list[Record] = field(default_factory=list)
    skipped: list[tuple[str, Skipped]] = field(default_factory=list)
    positions: dict[tuple[str, str], resume.Position] = field(default_factory=dict)
    holes: dict[resume.Hole, bool] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    arrived_ns: dict[Record, int] = field(default_factory=dict)
    # Records that stay in another program's file, instead of being copied.
    in_place: Path | None = None
    offsets: dict[Record, int] = field(default_factory=dict)


def screen(record: Record | Skipped, tolerance_s: float) -> Record | Skipped:
    """Refuse a record from the future."""
    if isinstance(record, Record) and record.end_ns > time.time_ns() + to_ns(tolerance_s):
        return Skipped("future", f"{record.channel} is dated {format_time(record.start_ns)}")
    return record


@dataclass
class _File:
    path: str
    day_ns: int | None
    placed: list[tuple[int, Record]]
    size: int = 0


class Intake:
    def __init__(self, settings: Settings, store: Store, waveforms: Waveforms) -> None:
        self._settings = settings
        self._store = store
        self._waveforms = waveforms
        self._archive = waveforms.archive

    def commit(self, batch: Batch) -> Counter[str]:
        """Returns how many records were new ("records"), duplicates, or skipped for each reason.

        If it fails or is killed, the same batch can be committed again: nothing counts twice.
        """
        records = batch.records if batch.in_place else _archivable(batch.records)
        with self._store.lock("archive"):
            if not batch.in_place:
                for channel, day_ns in _group(records, _file_key):
                    self._recover(sds_path(channel, day_ns), day_ns)
            sifted = self._sift(records)
            kept = [record for each in sifted for record in each.new + each.restored]
            if batch.in_place:
                files = (
                    [_File(str(batch.in_place), None, [(batch.offsets[r], r) for r in kept])] if kept else []
                )
            else:
                files = [self._append(*key, group) for key, group in _group(kept, _file_key).items()]
            with self._store.transaction():
                growths, counts = self._index(sifted, files)
                counts += self._note_skips(batch) + self._note_stream(batch, kept)
                health.add_counts(self._store, counts)
        for growth in growths:
            self._waveforms.add(growth)
        return counts

    def _sift(self, records: list[Record]) -> list[Sifted]:
        by_channel = _group(records, lambda record: record.channel)
        return [sift(self._store, self._archive, group) for group in by_channel.values()]

    def _recover(self, path: str, day_ns: int) -> None:
        """Index what an interrupted commit wrote."""
        if (unindexed := self._archive.unindexed(path)) is None:
            return
        found, size = unindexed
        sifted = self._sift([record for _, record in found])
        kept = {record for each in sifted for record in each.new + each.restored}
        file = _File(path, day_ns, [entry for entry in found if entry[1] in kept], size)
        with self._store.transaction():
            health.add_counts(self._store, self._index(sifted, [file])[1])

    def _append(self, channel: str, day_ns: int, records: list[Record]) -> _File:
        records.sort(key=lambda record: record.start_ns)
        file = _File(sds_path(channel, day_ns), day_ns, [])
        file.size = self._archive.append(file.path, b"".join(record.raw for record in records))
        for record in records:
            file.placed.append((file.size, record))
            file.size += len(record.raw)
        return file

    def _index(self, sifted: list[Sifted], files: list[_File]) -> tuple[list[extents.Growth], Counter[str]]:
        counts: Counter[str] = Counter()
        for each in sifted:
            counts.update(records=len(each.new), duplicate=each.duplicates + len(each.restored))
            if each.new:
                coverage.add_records(self._store, each.new)
        growths = []
        for file in files:
            if file.day_ns is not None:
                self._archive.note_size(file.path, file.day_ns, file.size)
            growths += extents.add(self._store, file.path, file.day_ns, file.placed)
        due.mark(self._store, [(growth.records[0].start_ns, growth.records[-1].end_ns) for growth in growths])
        return growths, counts

    def _note_skips(self, batch: Batch) -> Counter[str]:
        examples = {(source, skip.reason): skip.detail for source, skip in batch.skipped}
        counts: Counter[str] = Counter()
        for (source, reason), times in Counter(
            (source, skip.reason) for source, skip in batch.skipped
        ).items():
            counts[reason] += times
            if reason != "not_waveform":
                message = f"{examples[source, reason]}; {_SKIP_REMEDIES[reason]}"
                health.report(self._store, f"{source}: records skipped as {reason}", message, times)
        return counts

    def _note_stream(self, batch: Batch, kept: list[Record]) -> Counter[str]:
        for position in batch.positions.values():
            resume.save_position(self._store, position)
        for subject, message in batch.problems.items():
            health.report(self._store, subject, message)
        for hole, is_open in batch.holes.items():
            resume.save_hole(self._store, hole, is_open)
        for channel, records in _group(batch.arrived_ns, lambda record: record.channel).items():
            newest = max(records, key=lambda record: record.end_ns)
            last_sample_ns = newest.end_ns - 2 * newest.half_sample_ns
            arrived_ns = batch.arrived_ns[newest]
            latencies.add(self._store, channel, {record: batch.arrived_ns[record] for record in records})
            coverage.note_arrival(self._store, channel, arrived_ns, (arrived_ns - last_sample_ns) / SECOND_NS)
        if not (batch.arrived_ns and kept):
            return Counter()
        horizon_ns = (
            coverage.network_time_ns(self._store) or 0
        ) - self._settings.archive.retention_days * DAY_NS
        too_old = Counter(record.channel for record in kept if record.end_ns < horizon_ns)
        for channel, times in too_old.items():
            message = "older than archive.retention_days, so other stations' waveforms may be gone;"
            message += " backfill every station's files for that time"
            health.report(self._store, f"{channel}: late data", message, times)
        return Counter(too_old=too_old.total())


def _archivable(records: list[Record]) -> list[Record]:
    converted = []
    for record in records:
        raw = as_version_2(record)
        converted += [record] if raw is record.raw else [r for _, r in scan(raw) if isinstance(r, Record)]
    return converted


def _file_key(record: Record) -> tuple[str, int]:
    return record.channel, floor_to(record.start_ns, DAY_NS)


def _group(records: Iterable[Record], key: Callable[[Record], Key]) -> dict[Key, list[Record]]:
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return groups

"""Taking in a waveform file."""

from collections import Counter
from contextlib import closing
from itertools import islice
from pathlib import Path

from khola.config.settings import Settings
from khola.ingest.buffers import Waveforms
from khola.ingest.intake import Batch, Intake, screen
from khola.store.archive import Archive
from khola.store.database import Store
from khola.waveforms.files import read_records
from khola.waveforms.records import Record

# Small enough that a running daemon never waits long for the archive's lock.
_BATCH_RECORDS = 5000


def ingest_file(intake: Intake, path: Path, *, copy: bool, future_tolerance_s: float) -> Counter[str]:
    """Copy a file's records into the archive, or index them where they are. SAC is always copied."""
    counts: Counter[str] = Counter()
    records = read_records(path)
    while chunk := list(islice(records, _BATCH_RECORDS)):
        batch = Batch()
        for offset, found in chunk:
            record = screen(found, future_tolerance_s)
            if not isinstance(record, Record):
                batch.skipped.append((str(path), record))
                continue
            batch.records.append(record)
            if offset is not None and not copy:
                batch.in_place, batch.offsets[record] = path, offset
        counts += intake.commit(batch)
    return counts


def ingest_in_worker(settings: Settings, order: tuple[Path, bool]) -> Counter[str]:
    """A file, and whether to copy it, in another process on the store's machine."""
    with closing(Store(settings.store.path)) as store:
        intake = Intake(settings, store, Waveforms(Archive(settings.archive_path, store), 0))
        return ingest_file(
            intake, order[0], copy=order[1], future_tolerance_s=settings.ingest.future_tolerance_s
        )

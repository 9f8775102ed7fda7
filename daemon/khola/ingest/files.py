"""Taking in a waveform file."""

from collections import Counter
from itertools import islice
from pathlib import Path

from khola.ingest.intake import Batch, Intake, screen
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

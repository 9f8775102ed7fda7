"""The rolling buffers, against an archive that is a dictionary."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from khola.core.times import SECOND_NS
from khola.ingest.buffers import Waveforms
from khola.store.extents import Extent, Growth
from khola.waveforms.records import Record

CHANNELS = ("XX.A..HHZ", "XX.B..HHZ")


class Archive:
    """Extents by number, which alternate between the channels. Each sample is a second and a byte."""

    def __init__(self):
        self.records, self.reads, self.writes = {}, 0, 0

    def extent(self, number):
        held = self.records[number]
        seconds, checksum = sum(len(record.samples) for record in held), held[-1].start_ns
        return Extent(number, CHANNELS[number % 2], "file", 0, seconds * SECOND_NS, 0, seconds, checksum)

    def append(self, number, seconds):
        before = self.extent(number).checksum if number in self.records else None
        self.writes += 1
        record = Record(CHANNELS[number % 2], self.writes, 0, 1, np.full(seconds, self.writes, np.int8), b"")
        self.records.setdefault(number, []).append(record)
        return Growth(self.extent(number), [record], before)

    def read(self, extent):
        self.reads += 1
        return list(self.records[extent.id])


def samples(records):
    return [record.samples.tolist() for record in records]


STEP = st.sampled_from(["arrives", "arrives", "another process adds", "is replaced", "is read"])


@given(st.integers(0, 40), st.lists(st.tuples(STEP, st.integers(0, 5), st.integers(1, 9)), min_size=8))
def test_memory_answers_as_the_archive_does_and_stays_bounded(buffer_s, steps):
    archive, longest_s = Archive(), 0
    waveforms = Waveforms(archive, buffer_s)
    for step, number, seconds in steps[:100]:
        if step == "is replaced":
            archive.records.pop(number, None)
        if step != "is read":
            growth = archive.append(number, seconds)
            longest_s = max(longest_s, growth.extent.size)
            if step == "arrives":
                waveforms.add(growth)
        elif number in archive.records:
            assert samples(waveforms.records(archive.extent(number))) == samples(archive.records[number])
        assert waveforms.buffered_bytes() <= len(CHANNELS) * (buffer_s + longest_s)
    for number, held in archive.records.items():
        assert samples(waveforms.records(archive.extent(number))) == samples(held)


@given(st.integers(1, 40), st.lists(st.tuples(st.booleans(), st.integers(1, 9)), min_size=1, max_size=30))
def test_the_newest_data_are_served_without_the_archive(buffer_s, arrivals):
    archive, number = Archive(), 0
    waveforms = Waveforms(archive, buffer_s)
    for starts_extent, seconds in arrivals:
        number += 2 * starts_extent
        waveforms.add(archive.append(number, seconds))
    served_s = 0
    for number in reversed(archive.records):
        if served_s < buffer_s:
            served_s += sum(map(len, samples(waveforms.records(archive.extent(number)))))
    assert (archive.reads, waveforms.buffered_bytes()) == (0, served_s)

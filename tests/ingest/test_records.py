import csv
import random
import time

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.clients.filesystem.sds import Client
from pymseed import DataEncoding, MS3Record

from khola.core.intervals import holes, union
from khola.waveforms.files import read_records
from khola.waveforms.merging import merge
from khola.waveforms.packing import pack
from khola.waveforms.records import Record, decode, scan
from support import T0, Site, assert_same_stacks, at, network, noise, records, write


def log_record():
    header = MS3Record(512, DataEncoding.TEXT)
    header.sourceid, header.formatversion, header.starttime = "FDSN:XX_A__L_O_G", 2, T0
    return next(header.generate("GPS lock lost", "t"))


def test_every_format_matches_the_manifest(data, tmp_path):
    with (data / "formats" / "manifest.csv").open() as file:
        manifest = list(csv.DictReader(file))
    assert len(manifest) == 48
    for number, row in enumerate(manifest):
        path = data / "formats" / row["file"]
        site = Site(tmp_path / str(number), "correlation.river.enabled=false")
        counts = site.json("backfill", path)
        if row["encoding"] == "0":
            assert (counts["records"], counts["skipped_records"]["not_waveform"]) == (0, 1)
            continue
        decoded = [record for _, record in read_records(path)]
        whole = sum(int(r.samples.sum(dtype=np.int64)) for r in decoded if r.samples.dtype.kind == "i")
        assert whole == int(row["integer_sum"]), path.name
        assert site.status()["records"] == int(row["records"]), path.name
        assert sum(channel["samples"] for channel in site.json("show", "qc")) == int(row["samples"]), (
            path.name
        )
        archived = obspy.read(str(site.archive / "*/*/*/*/*"))
        found = np.sort(np.concatenate([trace.data for trace in archived]))
        np.testing.assert_array_equal(found, np.sort(np.concatenate([r.samples for r in decoded])))


@pytest.mark.parametrize("packing", [{"record_length": 256}, {"record_length": 4096}, {"version": 3}])
def test_obspy_reads_the_archive_across_midnight(site, reference, packing):
    site.backfill(network(**packing))
    start = obspy.UTCDateTime(ns=T0)
    (trace,) = Client(str(site.archive)).get_waveforms("XX", "B", "", "HHZ", start, start + 7200)
    assert trace.stats.starttime == start
    np.testing.assert_array_equal(trace.data, noise("B", 0, 7200))
    assert_same_stacks(site.stacks(), reference)


def test_sac_files_give_the_same_stacks(site, reference, tmp_path):
    for station in "ABC":
        header = {"network": "XX", "station": station, "channel": "HHZ", "sampling_rate": 20}
        trace = obspy.Trace(noise(station, 0, 7200), header | {"starttime": obspy.UTCDateTime(ns=T0)})
        trace.write(str(tmp_path / f"{station}.sac"), "SAC", byteorder="<>"[station == "B"])
    site("backfill", *tmp_path.glob("*.sac"))
    assert_same_stacks(site.stacks(), reference)


def test_bad_records_are_counted_and_cost_nothing_else(site, reference):
    good = [record.raw for record in network()]
    bad_frames = good[10][:200] + bytes(8) + good[10][208:]
    bad_length = good[20][:54] + b"\x0c" + good[20][55:62] + b"\x0c" + good[20][63:200] + bytes(312)
    bad_checksum = records("A", version=3)[0].raw[:-9] + bytes(9)
    future = pack("XX.A..HHZ", time.time_ns() + 86400 * 10**9, 20, noise("A", 0, 5))
    mixed = [bad_frames, *good[:50], log_record(), *future, *good[50:90], b"junk" * 77, *good[90:200]]
    mixed += [bad_length, *good[200:300], bad_checksum, *good[300:], good[0][:300]]
    counts = site.backfill(mixed)
    assert counts["records"] == len(good)
    assert counts["skipped_records"] == {
        "duplicate": 0,
        "corrupt": 5,
        "not_waveform": 1,
        "bad_code": 0,
        "future": 1,
    }
    assert_same_stacks(site.stacks(), reference)
    assert "incoming.mseed: records skipped as corrupt" in site("status").out


@pytest.mark.parametrize(
    "name", [b"../..", b"..   ", b"/tmp ", b"A/B  ", b"A\nB  ", b"\xff\xfe   ", b"     "]
)
def test_no_code_steers_a_path(site, name):
    raw = records("A", duration_s=5)[0].raw
    counts = site.backfill([raw[:8] + name + raw[13:], raw[:18] + b".." + raw[20:], raw])
    assert (counts["records"], counts["skipped_records"]["bad_code"]) == (1, 2)
    written = [path.relative_to(site.archive).as_posix() for path in site.folder.parent.rglob("*.2024.*")]
    assert written == ["2024/XX/A/HHZ.D/XX.A..HHZ.D.2024.182"]


def test_long_version_3_codes_are_kept(site):
    assert site.backfill(pack("LONGNET.STATION8.LOC.HHZ", T0, 20, noise("A", 0, 60)))["records"] > 1
    assert [(row["channel"], row["samples"]) for row in site.json("show", "qc")] == [
        ("LONGNET.STATION8.LOC.HHZ", 1200)
    ]


@given(st.lists(st.tuples(st.integers(0, 2047), st.integers(0, 255)), max_size=8), st.sampled_from([2, 3]))
def test_damage_never_raises_and_spares_the_records_after_it(changes, version):
    packed = pack("XX.A..HHZ", T0, 20, np.arange(3000, dtype=np.int32) ** 2, version=version)
    data = bytearray(b"".join(packed))
    for position, value in changes:
        data[position] = value
    found = [record.raw for _, record in scan(bytes(data)) if isinstance(record, Record)]
    assert found[-3:] == packed[-3:]


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(1, 60)), min_size=1, max_size=12), st.randoms())
def test_merging_gives_each_sample_once_in_any_order(pieces, shuffler):
    parts = [decode(pack("XX.A..HHZ", at(a / 20 + 0.013), 20, np.arange(a, a + n))[0]) for a, n in pieces]
    shuffler.shuffle(parts)
    segments = merge(parts, at(2), at(12))
    expected = sorted({index for a, n in pieces for index in range(a, a + n) if 40 <= index < 240})
    assert [int(value) for segment in segments for value in segment.samples] == expected
    assert len(segments) == (np.sum(np.diff(expected) > 1) + 1 if expected else 0)
    for segment in segments:
        assert segment.start_s == pytest.approx(segment.samples[0] / 20 + 0.013 - 2)


def test_a_rate_that_wanders_does_not_break_a_segment():
    rng = random.Random(0)
    rates = [rng.choice([40, 40.000016, 39.99998]) for _ in range(50)]
    parts = [decode(pack("XX.A..HHZ", at(5 * k), rate, np.arange(200))[0]) for k, rate in enumerate(rates)]
    assert [len(segment.samples) for segment in merge(parts, T0, at(600))] == [10000]


def test_samples_that_are_not_numbers_are_gaps():
    samples = np.array([1, 2, np.nan, np.inf, 5], np.float32)
    segments = merge([decode(pack("XX.A..HHZ", T0, 1, samples)[0])], T0, at(10))
    assert [(s.start_s, s.samples.tolist()) for s in segments] == [(0, [1, 2]), (4, [5])]


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 15))))
def test_intervals_agree_with_sets(pieces):
    intervals = [(start, start + length) for start, length in pieces]
    covered = {point for interval in intervals for point in range(*interval)}
    assert [point for part in union(intervals) for point in range(*part)] == sorted(covered)
    assert [p for part in holes(intervals, (10, 40)) for p in range(*part)] == sorted(
        set(range(10, 40)) - covered
    )


def test_an_sds_tree_is_read_in_place_and_other_files_are_copied(site, reference, tmp_path):
    first = Site(tmp_path / "first")
    first.backfill(network(stations="AB"))
    before = {path: path.read_bytes() for path in first.archive.rglob("*.2024.*")}
    site("backfill", first.archive)
    assert site.status()["archive_bytes"] == 0
    site("backfill", write(tmp_path / "loose.mseed", records("C")))
    assert {path.name[:4] for path in site.archive.rglob("*.2024.*")} == {"XX.C"}
    assert_same_stacks(site.stacks(), reference)
    assert before == {path: path.read_bytes() for path in first.archive.rglob("*.2024.*")}


def test_a_multiplexed_file_can_be_read_in_place(site, reference, tmp_path):
    site("backfill", write(tmp_path / "all.mseed", network()), "--no-copy")
    assert site.status()["archive_bytes"] == 0
    assert_same_stacks(site.stacks(), reference)

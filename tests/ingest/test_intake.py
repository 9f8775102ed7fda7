import random
import shutil

import pytest

from khola.core.times import DAY_NS
from khola.store import coverage, due, extents
from khola.store.archive import Archive
from support import T0, Site, assert_same_stacks, at, commit, network, records, write


def qc(site):
    keys = ("channel", "samples", "availability_ratio", "gap_count", "overlap_count")
    return [[row[key] for key in keys] for row in site.json("show", "qc")]


CLEAN_QC = [[f"XX.{station}..HHZ", 144000, 1, 0, 0] for station in "ABC"]


def test_shuffled_and_duplicated_batches_change_nothing(site, reference):
    everything = network()
    arriving = everything + everything[::3]
    random.Random(1).shuffle(arriving)
    for start in range(0, len(arriving), 500):
        site.backfill(arriving[start : start + 500])
    assert_same_stacks(site.stacks(), reference)
    assert qc(site) == CLEAN_QC
    status = site.status()
    assert (status["records"], status["skipped_records"]["duplicate"]) == (
        len(everything),
        len(everything[::3]),
    )
    assert status["archive_bytes"] == 512 * len(everything)


def test_the_same_samples_packed_otherwise_are_duplicates(site):
    site.backfill(network())
    assert site.backfill(network(record_length=4096))["records"] == 0
    assert qc(site) == CLEAN_QC


def test_conflicting_overlaps_resolve_alike_in_either_order(tmp_path):
    rival = records("D", 1000, 900)
    rival = [record.raw.replace(b"D    ", b"A    ", 1) for record in rival]
    one, other = Site(tmp_path / "one"), Site(tmp_path / "other")
    for site, parts in ((one, (network(), rival)), (other, (rival, network()))):
        for part in parts:
            site.backfill(part)
    assert_same_stacks(one.stacks(), other.stacks())
    assert qc(one) == qc(other) == [["XX.A..HHZ", 162000, 1, 0, 1], *CLEAN_QC[1:]]


@pytest.mark.parametrize("torn_bytes", [0, 1, 300])
def test_a_crash_between_archive_and_index_loses_and_doubles_nothing(
    site, reference, monkeypatch, torn_bytes
):
    everything = network()
    observatory = site.open()
    commit(observatory, everything[:300])
    with monkeypatch.context() as patch:
        patch.setattr(due, "mark", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            commit(observatory, everything[300:600])
    for path in site.archive.rglob("*.182"):
        path.write_bytes(path.read_bytes()[: -torn_bytes or None])
    assert site.status()["records"] == 300
    site.backfill(everything[300:])
    assert site.status()["records"] == len(everything)
    assert sum(path.stat().st_size for path in site.archive.rglob("*.2024.*")) == 512 * len(everything)
    assert_same_stacks(site.stacks(), reference)


def test_an_archive_whose_database_is_lost_is_indexed_again(site, reference):
    site.backfill(network())
    for path in site.archive.parent.glob("khola.db*"):
        path.unlink()
    site("backfill", site.archive)
    assert site.status()["archive_bytes"] == 512 * len(network())
    assert_same_stacks(site.stacks(), reference)


def test_a_vanished_source_keeps_its_results_and_is_reported(site, reference, tmp_path):
    site("backfill", write(tmp_path / "gone" / "ab.mseed", records("A") + records("B")), "--no-copy")
    shutil.rmtree(tmp_path / "gone")
    site.backfill(records("C"))
    pair = ("XX.A..HHZ", "XX.B..HHZ")
    assert_same_stacks(site.stacks(), {pair: reference[pair]})
    assert "ab.mseed: No such file" in site("status").out
    site.backfill(records("A") + records("B"))
    assert_same_stacks(site.stacks(), reference)
    assert qc(site) == CLEAN_QC


def test_buffers_serve_recent_data_from_memory_and_stay_bounded(site, monkeypatch):
    observatory = site.open()
    everything = records("A", duration_s=4 * 3600)
    for start in range(0, len(everything), 7):
        commit(observatory, everything[start : start + 7])
    assert 1800 * 20 * 4 <= observatory.waveforms.buffered_bytes() <= 2420 * 20 * 4

    def read(start_s, end_s):
        found = extents.find(observatory.store, "XX.A..HHZ", at(start_s), at(end_s))
        return [record.start_ns for extent in found for record in observatory.waveforms.records(extent)]

    with monkeypatch.context() as patch:
        patch.setattr(Archive, "read", lambda *_: 1 / 0)
        assert read(13000, 14400)[-1] == everything[-1].start_ns
    assert read(0, 14400) == [record.start_ns for record in everything]


def test_one_wild_clock_cannot_move_the_network(site):
    observatory = site.open()
    commit(observatory, network(0, 600))
    commit(observatory, records("A", 300 * 86400, 60))
    assert coverage.network_time_ns(observatory.store) == at(660)
    assert site.status()["healthy_channels"] == 3
    commit(observatory, network(600, 3000, "BC"))
    assert "ahead of the network" in site.status()["unhealthy_channels"]["XX.A..HHZ"]
    assert site.status()["healthy_channels"] == 2


def test_the_network_moves_on_with_one_station_left(site):
    observatory = site.open()
    commit(observatory, network(0, 600) + records("A", 600, 3000))
    assert coverage.network_time_ns(observatory.store) == at(3600)


def test_live_data_beyond_retention_are_counted_and_reported(site):
    observatory = site.open()
    commit(observatory, network(100 * 86400, 60), live=True)
    late = records("A", 0, 60)
    assert commit(observatory, late, live=True)["too_old"] == len(late)
    assert "backfill every station" in site("status").out
    assert T0 - T0 % DAY_NS in due.days(observatory.store)


def test_two_readers_share_large_backfills(site, reference, tmp_path, monkeypatch):
    monkeypatch.setattr("khola.service.backfill._WORTHWHILE_BYTES", 0)
    monkeypatch.setattr("khola.service.backfill.ingest_file", None)
    monkeypatch.setattr("khola.service.backfill.local_workers", lambda _: 2)
    everything = network()
    for number, some in enumerate((everything[::2], everything[1::2], everything[100:200])):
        write(tmp_path / "files" / f"{number}.mseed", some)
    counts = site.json("backfill", tmp_path / "files")
    assert (counts["records"], counts["skipped_records"]["duplicate"]) == (len(everything), 100)
    assert_same_stacks(site.stacks(), reference)

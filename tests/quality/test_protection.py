"""What a finding keeps out of flow detection, and a daemon that comes to backfill's findings."""

import numpy as np

from khola.core.times import HOUR_NS
from khola.products.flow_levels import STEP_NS, LevelTask
from khola.waveforms.packing import pack
from khola.waveforms.records import decode
from support import RATE_HZ, T0, Site, assert_same_stacks, free_port, noise, serving, wait_for

HOUR = round(3600 * RATE_HZ)


def clipped_network():
    """B clips for the second and third of five hours, and C for ten minutes."""
    counts = {name: noise(name, 0, 5 * 3600) for name in "ABC"}
    for name, part in (("B", slice(HOUR, 3 * HOUR)), ("C", slice(HOUR, 7 * HOUR // 6))):
        counts[name][part] = counts[name][part].clip(-500, 500)
    packed = (
        raw for name, each in counts.items() for raw in pack(f"XX.{name}..HHZ", T0, RATE_HZ, each, 4096)
    )
    return sorted(map(decode, packed), key=lambda record: record.end_ns)


def test_flow_detection_goes_without_lasting_faults_only(tmp_path):
    (tmp_path / "river.csv").write_text("latitude,longitude\n28.1,85.01\n27.9,85.01\n")
    site = Site(tmp_path / "site", "quality.enabled=true", "flows.enabled=true", river=tmp_path / "river.csv")
    site.backfill(clipped_network())
    assert [row["station"] for row in site.json("show", "exclusions")] == ["XX.B", "XX.C"]
    levels_db = LevelTask(site.open()).read(["XX.A", "XX.B", "XX.C"], (T0, T0 + 5 * HOUR_NS))
    known = {
        code: np.isfinite(each).reshape(5, HOUR_NS // STEP_NS).mean(axis=1)
        for code, each in levels_db.items()
    }
    np.testing.assert_allclose(list(known.values()), [[1] * 5, [1, 0, 0, 1, 1], [1] * 5], atol=0.02)


def test_the_daemon_comes_to_rest_with_the_findings_of_backfill(tmp_path):
    records, port = clipped_network(), free_port()
    settings = "quality.enabled=true", "clocks.enabled=true", "clocks.window_s=3600"
    live, filled = Site(tmp_path / "live", *settings, port=port), Site(tmp_path / "filled", *settings)
    filled.backfill(records)
    with serving(records, port), live.daemon():
        wait_for(lambda: (now := live.status())["records"] == len(records) and not now["pending_windows"])
    assert [(row["station"], row["open"]) for row in live.json("show", "findings")] == [("XX.B", False)]
    for what in ("findings", "exclusions", "clocks", "psd"):
        assert live.json("show", what) == filled.json("show", what), what
    assert_same_stacks(live.stacks(), filled.stacks())

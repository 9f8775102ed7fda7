"""Each tutorial's own commands, in a shell, and what it then says against the simulation's truth."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from support import khola

pytestmark = [pytest.mark.study, pytest.mark.timeout(900)]

TUTORIALS = Path(__file__).parents[2] / "docs" / "tutorials"


def follow(name, folder):
    """Gives the truth, and a way to ask the store that the tutorial filled."""
    blocks = re.findall(r"^```sh\n(.*?)^```", (TUTORIALS / f"{name}.md").read_text(), re.M | re.S)
    script = f'khola() {{ "{sys.executable}" -m khola "$@"; }}\n' + "".join(blocks)
    environment = {key: value for key, value in os.environ.items() if key != "KHOLA_CONFIG"}
    result = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert not re.search("WARNING|No .* data", result.stderr), result.stderr
    (made,) = folder.iterdir()
    assert all((made / name).stat().st_size > 1000 for name in re.findall(r"-o (\S+\.\w+)", script))

    def show(*words):
        return json.loads(khola("show", *words, "--json", "-c", made / "khola.toml").out)

    return json.loads((made / "truth.json").read_text()), show


def test_sediment(tmp_path):
    truth, show = follow("sediment", tmp_path)
    (river,), (site,), (low, _, high) = (
        show("river"),
        show("sediment"),
        show("discharge", "--station", "XX.V13"),
    )
    assert (river["reliable"], site["reliable"]) == (True, True)
    assert truth["loud_reach_km"][0] <= river["peak_chainage_km"] <= truth["loud_reach_km"][1]
    assert site["total_p05_m3"] < truth["total_m3"] < site["total_p95_m3"]
    assert site["total_m3"] == pytest.approx(7250, rel=0.1)
    assert (site["doubt"][0], site["doubt"][-1]) == ("unresolved", "unresolved")
    assert [low["hysteresis_index"], high["hysteresis_index"]] == pytest.approx([0.06, 0.42], abs=0.03)


def test_quality(tmp_path):
    truth, show = follow("quality", tmp_path)
    found = {row["kind"]: row for row in show("findings")}
    assert [
        (row["station"], row["kind"], row["start"], row["end"] or truth["end"]) for row in show("findings")
    ] == [(fault["station"], fault["kind"], fault["start"], fault["end"]) for fault in truth["faults"]]
    assert found["clock"]["evidence"]["offset_s"] == pytest.approx(0.4, abs=0.03)
    assert found["gain"]["silenced"]
    assert [row["reason"] for row in show("exclusions")] == ["dead", "clock", "polarity"]


def test_crust(tmp_path):
    truth, show = follow("crust", tmp_path)
    (moho,), rows = truth["interfaces"], show("crust")
    assert [row["reliable"] for row in rows] == [True] * 3
    for row in rows:
        assert row["thickness_km"] == pytest.approx(moho["depth_km"], abs=row["thickness_sd_km"])
    assert [row["reliable"] for row in show("crust", "--end", "2003-07-16")] == [False] * 3
    assert [row["depth_km"] for row in show("reflectors", "--station", "XX.V02")] == [
        None,
        None,
        pytest.approx(40, abs=1),
    ]
    assert [(row["station"], row["kind"]) for row in show("findings")] == [("XX.V01", "orientation")]

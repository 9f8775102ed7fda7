import subprocess
import sys
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_committed_json_is_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "dashboards" / "generate.py", tmp_path], check=True)
    assert contents(ROOT / "dashboards" / "generated") == contents(tmp_path), "run `make docs`"


def test_every_panel_has_a_description_a_unit_and_the_chosen_source(dashboards):
    assert len(dashboards) == 4
    for dashboard in dashboards:
        assert dashboard["templating"]["list"][0]["name"] == "datasource"
        assert dashboard["links"][0]["tags"] == dashboard["tags"]
        for panel in dashboard["panels"]:
            assert panel["description"] and panel["fieldConfig"]["defaults"]["unit"], panel["title"]
            assert panel["targets"], panel["title"]
            assert {part["datasource"]["uid"] for part in [panel, *panel["targets"]]} == {"${datasource}"}


def test_panels_fill_the_grid_with_no_hole_or_overlap(dashboards):
    for dashboard in dashboards:
        cells = sorted(
            (box["y"] + row, box["x"] + column)
            for box in (panel["gridPos"] for panel in dashboard["panels"])
            for row in range(box["h"])
            for column in range(box["w"])
        )
        assert cells == [divmod(index, 24) for index in range(24 * (cells[-1][0] + 1))], dashboard["title"]


def test_grafana_is_told_the_scrape_interval():
    (source,) = yaml.safe_load((ROOT / "dashboards/provisioning/datasources/khola.yml").read_text())[
        "datasources"
    ]
    (job,) = yaml.safe_load((ROOT / "config/prometheus.yml").read_text())["scrape_configs"]
    assert source["jsonData"]["timeInterval"] == job["scrape_interval"]

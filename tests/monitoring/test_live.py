"""The dashboards and alerts, against a real Prometheus that scrapes the demo."""

import contextlib
import json
import re
import shutil
import subprocess
import time
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
import yaml

from support import free_port, spawn, wait_for

CONFIG = Path(__file__).parents[2] / "config"
BUILT_IN_VARIABLES = {"__rate_interval": "2m", "__range": "86400s"}


def get(url):
    with urllib.request.urlopen(url, timeout=60) as reply:
        return reply.read().decode()


def answers(url):
    with contextlib.suppress(OSError):
        return get(url)
    return None


@contextlib.contextmanager
def running(process, url, log):
    try:
        wait_for(lambda: process.poll() is not None or answers(url))
        assert process.poll() is None, log.read_text()
        yield
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


class Grafana:
    """Asks Prometheus what Grafana would ask."""

    def __init__(self, address):
        self._api = f"http://{address}/api/v1"

    def ask(self, route, **parameters):
        return json.loads(get(f"{self._api}/{route}?{urllib.parse.urlencode(parameters)}"))["data"]

    def choose(self, variable, narrowed):
        """The variable's text in a query: its default, or if `narrowed`, two of its choices."""
        metric, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        choices = self.ask(f"label/{label}/values", **{"match[]": metric})
        if not choices:
            return None
        if variable.get("multi") and narrowed:
            return "(" + "|".join(choice.replace(".", r"\\.") for choice in choices[:2]) + ")"
        default = variable.get("current", {}).get("value") or choices[0]
        if default == "$__all":
            return variable["allValue"]
        return default if default in choices else None

    def variables(self, dashboard, narrowed=False):
        queried = [variable for variable in dashboard["templating"]["list"] if variable["type"] == "query"]
        return {variable["name"]: self.choose(variable, narrowed) for variable in queried}

    def series(self, target, variables):
        """The labels of each series that has a number."""
        query = re.sub(r"\$(\w+)", lambda name: (BUILT_IN_VARIABLES | variables)[name[1]], target["expr"])
        if target.get("instant"):
            found = self.ask("query", query=query)
        else:
            now_s = time.time()
            found = self.ask("query_range", query=query, start=now_s - 60, end=now_s, step=15)
        return [
            series["metric"]
            for series in found["result"]
            if any(value != "NaN" for _, value in series.get("values") or [series["value"]])
        ]

    def empty(self, dashboard, narrowed=False):
        """The variables that have no choice, or else the panels with a query that has no data."""
        variables = self.variables(dashboard, narrowed)
        return [f"${name}" for name, value in variables.items() if value is None] or [
            panel["title"]
            for panel in dashboard["panels"]
            if not all(self.series(target, variables) for target in panel["targets"])
        ]


@pytest.fixture(scope="module")
def demo(promtool, tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("demo"), f"127.0.0.1:{free_port()}"
    with (folder / "log").open("w") as log:
        process = spawn("demo", "--dir", folder / "site", "--listen", address, stdout=log, stderr=log)
    with running(process, f"http://{address}/healthz", folder / "log"):
        yield address


@pytest.fixture(scope="module")
def grafana(demo, dashboards, tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("prometheus"), f"127.0.0.1:{free_port()}"
    settings = yaml.safe_load((CONFIG / "prometheus.yml").read_text())
    settings["scrape_configs"][0] |= {"scrape_interval": "2s", "static_configs": [{"targets": [demo]}]}
    settings["global"]["evaluation_interval"] = "2s"
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    shutil.copy(CONFIG / "khola.rules.yml", folder)
    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(["prometheus", *options], cwd=folder, stderr=log)
    with running(process, f"http://{address}/-/ready", folder / "log"):
        grafana = Grafana(address)
        # The demo needs a while to make every product. If one never comes, the tests name its panels.
        with contextlib.suppress(AssertionError):
            wait_for(lambda: not any(map(grafana.empty, dashboards)) or time.sleep(1), timeout_s=150)
        yield grafana


@pytest.mark.parametrize("narrowed", [False, True], ids=["all stations", "two stations"])
def test_every_panel_and_variable_has_data(grafana, dashboards, narrowed):
    empty = {dashboard["title"]: grafana.empty(dashboard, narrowed) for dashboard in dashboards}
    assert not any(empty.values()), empty


@pytest.mark.parametrize(
    ("metric", "noticed"), [("khola_channel_gaps", "Channels"), ("khola_station_healthy_ratio", "$station")]
)
def test_a_misspelt_metric_is_noticed(grafana, dashboards, metric, noticed):
    (network,) = (dashboard for dashboard in dashboards if dashboard["uid"] == "khola-network-health")
    assert grafana.empty(json.loads(json.dumps(network).replace(metric, metric + "z"))) == [noticed]


def test_every_marker_on_a_map_has_a_position(grafana, dashboards):
    maps = [(each, panel) for each in dashboards for panel in each["panels"] if panel["type"] == "geomap"]
    assert {"Stations", "Reaches"} <= {panel["title"] for _, panel in maps}
    for dashboard, panel in maps:
        for labels in grafana.series(panel["targets"][0], grafana.variables(dashboard)):
            assert 27 < float(labels["latitude"]) < 29 and 85 < float(labels["longitude"]) < 86
            assert panel["options"]["layers"][0]["config"]["style"]["text"]["field"] in labels


def test_every_selector_in_an_alert_finds_series(grafana, alerts):
    for name, alert in alerts.items():
        selectors = re.findall(r"\b(?:khola_\w+|process_\w+|up\b)(?:\{.*?\})?", alert["expr"])
        assert selectors, name
        assert [selector for selector in selectors if not grafana.series({"expr": selector}, {})] == [], name


def test_every_rule_evaluates_and_none_fires_on_a_healthy_network(grafana, alerts):
    def evaluated():
        rules = [rule for group in grafana.ask("rules")["groups"] for rule in group["rules"]]
        return all(rule["health"] != "unknown" for rule in rules) and rules

    found = {rule["name"]: (rule["health"], rule["state"] == "firing") for rule in wait_for(evaluated)}
    assert found == dict.fromkeys(alerts, ("ok", False))


@pytest.mark.usefixtures("grafana")
def test_promtool_finds_no_fault_in_the_metrics(promtool, demo):
    promtool("check", "metrics", text=get(f"http://{demo}/metrics"))

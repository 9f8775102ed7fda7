"""The executor: `backfill` gives the same however its work is shared out."""

import pytest

from khola.products import correlation_task, power_task, quality_task
from support import Site, khola, network, write

PRODUCTS = "power.enabled=true", "quality.enabled=true"


def results(site):
    return {what: site.json("show", what) for what in ("ccf", "power", "psd", "quality", "flows", "findings")}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("alone"), *PRODUCTS, "compute.workers=1")
    site.backfill(network(0, 3 * 3600))
    return results(site)


def test_local_workers_make_every_measurement(tmp_path, alone, monkeypatch):
    for module, name in (
        (correlation_task, "correlate"),
        (power_task, "band_power"),
        (quality_task, "count_spikes"),
    ):
        monkeypatch.setattr(module, name, None)  # So that this process cannot.
    site = Site(tmp_path, *PRODUCTS, "compute.workers=2")
    assert not site.backfill(network(0, 3 * 3600)).get("failed_windows")
    assert results(site) == alone


def test_a_cluster_gives_the_same_though_a_worker_dies(tmp_path, alone, cluster):
    site = Site(tmp_path, *PRODUCTS)
    cluster.kill_one_at_work()
    site.backfill(network(0, 3 * 3600), "--scheduler", cluster.scheduler_address)
    assert cluster.killed
    assert results(site) == alone


def test_a_bad_address_is_refused(tmp_path):
    result = khola(
        "backfill",
        write(tmp_path / "a.mseed", network(0, 60)),
        "--scheduler",
        "nowhere",
        "-c",
        Site(tmp_path).config,
    )
    assert (result.status, "not an address" in result.err) == (2, True)

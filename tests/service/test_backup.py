import shutil

from khola.simulate.seedlink_server import ReplayServer
from support import Site, assert_same_stacks, free_port, items, khola, network, serving, wait_for


def test_a_backup_of_a_running_daemon_is_restored_and_catches_up(tmp_path, reference):
    records, port = network(), free_port()
    server, site, half = (
        ReplayServer(items(records[:100])),
        Site(tmp_path / "site", port=port),
        len(records) // 2,
    )
    with serving(server, port) as call:
        with site.daemon():
            wait_for(lambda: site.status()["records"] == 100)
            call(server.extend, items(records[100:half]))
            site("backup", tmp_path / "copy")
            call(server.extend, items(records[half:]))
        shutil.rmtree(site.folder / "store")
        shutil.copytree(tmp_path / "copy", site.folder / "store")
        assert 100 <= site.status()["records"] <= half
        with site.daemon():
            assert site.wait_until_done(len(records))["records"] == len(records)
    assert_same_stacks(site.stacks(), reference)


def test_a_backup_overwrites_nothing(site):
    for folder, cause in ((site.folder, "not empty"), (site.folder / "store" / "copy", "inside")):
        result = khola("backup", folder, "-c", site.config)
        assert (result.status, cause in result.err) == (2, True)

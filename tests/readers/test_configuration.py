"""khola.toml as people save and type it."""

import re

import pytest

from khola.config.loading import load_settings
from khola.core.errors import InputError
from support import STATIONS, khola

CLEAN = """\
[site]
name = "Trisulí"
[stations]
inventory = ["data/stations.csv"]
[correlation.river]
normalization = "running-mean"
band_hz = [1.5, 10]
[river]
correlation_set = "crust"
[clocks]
reference_start = 2026-07-15
[gauge.Bridge]
file = "gauge.csv"
discharge_unit = "m3/s"
[sediment.Bank]
station = "XX.A"
gauge = "Bridge"
"""


def shouted(pattern):
    return re.sub(pattern, lambda found: found[0].upper(), CLEAN)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.replace("\n", "\r\n\r\n").encode(each)
            for each in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        CLEAN.encode("utf-8-sig") + "# Dhunché".encode("cp1252"),
        shouted(r"(?m)^\[?\w+(\.river)?"),
        shouted(r'"(running-mean|m3/s|crust|Bridge)"'),
        CLEAN.replace('"data/stations.csv"', r"'data\stations.csv'"),
        CLEAN.replace("2026-07-15", '"15 July 2026"'),
        CLEAN.replace("2026-07-15", '"15/07/2026"'),
    ],
    ids=lambda _: "",
)
def test_other_ways_to_save_it_give_the_same_settings(write, content):
    write(STATIONS, "data/stations.csv")
    assert load_settings(write(content)) == load_settings(write(CLEAN, "clean"))


def test_names_keep_their_case(write):
    settings = load_settings(
        write(CLEAN + '[correlation.River]\n[Gauge.b]\nfile="b"\ntime_zone="asia/kathmandu"')
    )
    assert [*settings.correlation, *settings.gauge] == ["river", "crust", "River", "Bridge", "b"]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("Trisuli network, 2026", "line 1.*put # before a title"),
        ("Network: Trisuli", "put # before a title"),
        ("; a note", "a comment starts with #"),
        ("[qc]\nstale_after_s = 1,5  # s", "line 2.*decimal point"),
        ('[qc]\nstale_after_s = "1,5"', "qc.stale_after_s.*decimal point"),
        ("[qc]\nstale_after_s = 900 s", "no unit"),
        ("[flows]\nband_hz = [1,5, 10]", "flows.band_hz.*is a comma decimal"),
        ("[flows]\nband_hz = [\n1,5; 10]", "not semicolons"),
        ("[flows]\nenabled = True", "true or false, in lower case"),
        ("[flows]\nenabled\u00a0= true", "no-break space"),
        ("[flows]\nenabled = true\nEnabled = false", "flows.enabled: given twice"),
        ("[flows.places]\na = {latitude = 120.9, longitude = 23.5}", "flows.places.a.*swapped"),
        ('[store]\npath = "C:\\Users\\me"', "write / for each"),
        ('[store]\npath = "data\\store"', "write / for each"),
        ('[store]\npath = "data\\new"', "store.path.*write / for each"),
        ("[store]\npath = C:\\data", "needs quotes"),
        ("[store]\npath = \u201cstore\u201d", "curly"),
        ('[store]\npath = "~no-such-user/store"', "no user's home"),
        ("[http]\nlisten = 127.0.0.1:9843", "quotes around text"),
        ("[catalog]\npoll_s = " + "9" * 5000, "thousands of digits"),
        ("[clocks]\nreference_start = 01/02/2026", "day or the month"),
        ('[clocks]\nreference_start = "01/02/2026"', "clocks.reference_start.*day or the month"),
    ],
    ids=lambda text: text[:40],
)
def test_a_slip_is_named(write, lines, cause):
    with pytest.raises(InputError, match=cause):
        load_settings(write(f'{lines}\n[stations]\ninventory = "stations.csv"\n'))


def test_init_takes_keys_in_any_case_and_dates(write, tmp_path):
    settings = ["--set", "Correlation.River.Normalization=None", "--set", "clocks.reference_start=2026-07-15"]
    assert khola("init", tmp_path, "--inventory", write(STATIONS), *settings).status == 0
    found = load_settings(tmp_path / "khola.toml")
    assert found.correlation["river"].normalization == "none"
    assert found.clocks.reference_start == "2026-07-15T00:00:00Z"

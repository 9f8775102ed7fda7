"""`khola simulate`, as a user runs it."""

import json

import numpy as np
import obspy
import pytest
from scipy.signal import welch

from khola.methods.geodesy import distance_km
from khola.methods.surface_waves import rayleigh_mode, vertical_green_function
from khola.simulate import recording, valley
from khola.simulate.impacts import CRUST, Impacts
from support import STATIONS, T0, Site, khola

RIVER = "latitude,longitude\n28.15,85.01\n27.97,85.01\n"
LAYERS = "thickness_km,vp_km_s,vs_km_s\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KHOLA_CONFIG", raising=False)
    contents = {
        "stations.csv": STATIONS + "XX,FAR,30,85,900\n",
        "river.csv": RIVER,
        "far.csv": "latitude,longitude\n10,20\n10.1,20\n",
        "inverted.csv": LAYERS + "1,5.6,3.2\n0,4,2\n",
        "metres.csv": LAYERS + "0,5600,3200\n",
        "swapped.csv": LAYERS + "0,3.2,5.6\n",
    }
    for name, text in contents.items():
        (tmp_path / name).write_text(text)


def simulate(folder, scenario, *options, hours=0.02):
    result = khola("simulate", scenario, "-o", folder, "--hours", hours, *options)
    assert result.status == 0, result.err
    return json.loads((folder / "truth.json").read_text()), result.out


def test_with_no_options_the_printed_commands_find_the_reach(tmp_path):
    truth, out = simulate(tmp_path / "out", "S1", hours=1 / 3)
    assert "SIMULATED" in out
    backfill, show = (line.split()[1:] for line in out.splitlines()[-2:])
    assert khola(*backfill).status == 0
    (river,), (reach,) = json.loads(khola(*show, "--json").out), truth["reaches"]
    assert reach["from_km"] <= river["peak_chainage_km"] <= reach["to_km"]
    assert 2.8 <= river["velocity_km_s"] <= 3.2


def test_recorded_power_follows_from_the_truth(tmp_path):
    """Campbell's theorem: the density is twice the rate times the mean square of a pulse's spectrum."""
    options = "--inventory", "stations.csv", "--river", "river.csv", "--reach", "8:8"
    truth, out = simulate(tmp_path / "out", "S2", *options, hours=1)
    assert "4 within 50 km of the river; 1 left out" in out
    point, inventory = truth["point"], obspy.read_inventory("out/stations.xml")
    assert (point["chainage_km"], point["impacts_per_s"]) == (8, 5)
    for trace in obspy.read("out/waveforms/*").remove_sensitivity(inventory):
        assert trace.stats.npts == 180_000
        frequency_hz, density = welch(trace.data, 50, nperseg=200)
        band = (frequency_hz >= 2) & (frequency_hz <= 10)
        place = inventory.get_coordinates(trace.id)
        range_km = distance_km(place["latitude"], place["longitude"], point["latitude"], point["longitude"])
        green = vertical_green_function(rayleigh_mode(CRUST, frequency_hz[band]), range_km)
        expected = 2 * 5 * truth["mean_square_impulse_n2_s2"] * np.abs(green) ** 2
        assert abs(10 * np.log10(density[band].sum() / expected.sum())) < 0.5


def test_a_seed_fixes_the_data_and_a_configuration_gives_the_geometry(tmp_path):
    site = Site(tmp_path / "site", river=tmp_path / "river.csv")
    for name, seed in (("first", 7), ("again", 7), ("other", 8)):
        truth, _ = simulate(tmp_path / name, "S4", "-c", site.config, "--seed", seed)
    assert truth["stations"] == ["XX.A", "XX.B", "XX.C", "XX.D"]
    first, again, other = (
        (tmp_path / name / "waveforms/XX.A.SY.BHZ.mseed").read_bytes() for name in ("first", "again", "other")
    )
    assert first == again != other


def test_own_ground_and_dates_with_impacts_under_a_station(tmp_path):
    (tmp_path / "late.csv").write_text(
        "network,station,latitude,longitude,start,end\nXX,ON,28.15,85.01,2015-09-01,2018-01-01\n"
        "XX,FAR1,35,85,2010-01-01,2011-01-01\nXX,FAR2,36,85,2010-01-01,2011-01-01\n"
    )
    (tmp_path / "soil.csv").write_text("thickness (m),vp,vs,density (g/cm3),Q\n30,2,1,2.1,40\n,5.6,3.2,,\n")
    options = "--inventory", "late.csv", "--river", "river.csv", "--model", "soil.csv", "--reach", "0:0"
    truth, _ = simulate(tmp_path / "out", "S2", *options)
    assert truth["start"] == "2016-07-15T00:00:00Z"
    assert (truth["model"]["thickness_km"], truth["model"]["qp"]) == ([0.03, 0], [40, 100])
    counts = np.abs(obspy.read("out/waveforms/*")[0].data)
    assert np.sum(counts == counts.max()) == 1


def test_motion_beyond_32_bits_does_not_clip(tmp_path):
    velocity_m_s, stations = np.float32([[0.001, 5, -7]]), valley.geometry().stations[:1]
    recording.write_waveforms(tmp_path / "out", stations, [velocity_m_s], T0, 50, np.random.default_rng(0))
    counts = obspy.read("out/*")[0].data
    np.testing.assert_allclose(counts / recording.COUNTS_PER_M_S, velocity_m_s[0], rtol=1e-4)


@pytest.mark.parametrize(("scenario", "share"), [("S1", 0.7), ("S2", 0.5), ("S3", 0.7), ("S4", 0)])
def test_impacts_fall_as_the_paper_has_them(scenario, share):
    impacts = Impacts.of(scenario, valley.geometry())
    places_km, impulses_n_s = impacts.draw(2000, np.random.default_rng(0))
    on_river = np.zeros(len(places_km), bool)
    for reach in impacts.reaches_km:
        line_km = impacts.geometry.river_at(np.linspace(*reach, 100))
        on_river |= np.linalg.norm(places_km[:, None] - line_km, axis=2).min(axis=1) < 0.05
    assert len(places_km) == pytest.approx(20_000, rel=0.03)
    assert on_river.mean() == pytest.approx(share, abs=0.02)
    assert np.log10(impulses_n_s.max() / impulses_n_s.min()) == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("S5", "not a scenario"),
        ("flood --hours 3", "--hours does not apply to flood"),
        ("FAULTS --inventory stations.csv", "--inventory does not apply to faults"),
        ("faults --start 2100-07-15", "future"),
        ("S1 --hours 0", "--hours"),
        ("S1 --hours nan", "--hours"),
        ("S1 --seed -1", "--seed"),
        ("S1 --start 2100-07-15", "future"),
        ("S1 --start July", "not a time"),
        ("S1 --reach 5", "FROM_KM:TO_KM"),
        ("S1 --reach 9:5", "downstream"),
        ("S1 --reach 5:900", "off the river"),
        ("S1 --reach nan:5", "off the river"),
        ("S3 --reach 1:5", "two reaches"),
        ("S3 --reach 1:5 --reach 4:8", "overlaps"),
        ("S4 --reach 1:5", "no reach"),
        ("S1 --river river.csv", "--inventory"),
        ("S1 --inventory stations.csv", "--river"),
        ("S1 --inventory stations.csv --river far.csv", "no station is within"),
        ("S1 -c absent.toml", "no such configuration"),
        ("S1 --model inverted.csv", "layer 2"),
        ("S1 --model metres.csv", "unit"),
        ("S1 --model swapped.csv", "Vp must"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(arguments, cause, tmp_path):
    result = khola("simulate", *arguments.split(), "-o", "out")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert cause in result.err
    assert not (tmp_path / "out").exists()


def test_a_site_is_never_overwritten(site):
    before = site.config.read_text()
    result = khola("simulate", "S4", "-o", site.folder)
    assert (result.status, site.config.read_text()) == (2, before)

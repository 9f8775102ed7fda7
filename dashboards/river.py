"""Where along the river the noise comes from, and how that has changed."""

from panels import PRODUCT_AGE, Scale, bars, board, either, graph, number, one_of, places, stations, timeline

CHOSEN = '{river="$river", period="$period"}'
# Coherence is neither good nor bad, so its colours run from dark to light instead of green to red.
COHERENCE = Scale("none", ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"), (0.2, 0.4, 0.6, 0.8))
CHAINAGE = Scale("lengthm")
RELIABLE = either("Unreliable", "Reliable")

VARIABLES = [
    one_of("river", "khola_river_reliable"),
    one_of("period", "khola_river_reliable", "hour"),
    one_of("band_hz", "khola_band_power_decibels", "2-6").label("Band (Hz)"),
    stations(),
]
PANELS = [
    number(
        "Map",
        "An unreliable map has no peak, velocity or reaches. `khola show river` gives the reason.",
        f"khola_river_reliable{CHOSEN}",
        RELIABLE,
    ),
    number(
        "Age",
        "The time since the newest data in the map.",
        'khola_product_age_seconds{product="river", name="$period"}',
        PRODUCT_AGE,
    ),
    number(
        "Pairs",
        "The station pairs in the map. By default, a reliable map needs 15.",
        f"khola_river_pairs{CHOSEN}",
        Scale("none", ("orange", "green"), (15,)),
    ),
    number(
        "Peak, downstream",
        "Where coherence is highest, measured along the river from its first point.",
        f"khola_river_peak_chainage_meters{CHOSEN}",
        CHAINAGE,
    ),
    number(
        "Peak coherence",
        "The highest coherence on the map, from 0 to 1.",
        f"khola_river_peak_coherence_ratio{CHOSEN}",
        Scale("none"),
    ),
    number(
        "Velocity",
        "The apparent velocity that focuses the map best.",
        f"khola_river_velocity_meters_per_second{CHOSEN}",
        Scale("velocityms"),
    ),
    places(
        "Reaches",
        "Each reach's mean coherence, labelled in km downstream."
        " It says where noise comes from, not how much sediment moves.",
        f"khola_river_reach_coherence_ratio{CHOSEN}",
        "chainage_km",
        COHERENCE,
    ),
    bars(
        "Coherence by km downstream",
        "Each reach's mean coherence, from upstream on the left.",
        f"khola_river_reach_coherence_ratio{CHOSEN}",
        "chainage_km",
        COHERENCE,
        numeric=True,
    ),
    graph(
        "Ground-velocity power",
        "Power in the chosen band, relative to 1 (m/s)². A river in flood lifts its nearest stations most.",
        'khola_band_power_decibels{station=~"$station", band_hz="$band_hz"}',
        "{{channel}}",
        Scale("dB"),
        width=24,
    ),
    graph(
        "Position of the peak",
        "How far downstream coherence peaks. The line breaks where the map was unreliable.",
        f"khola_river_peak_chainage_meters{CHOSEN}",
        "{{river}}",
        CHAINAGE,
        width=8,
    ),
    graph(
        "Strength of the peak",
        "The highest coherence on the map. The line breaks where the map was unreliable.",
        f"khola_river_peak_coherence_ratio{CHOSEN}",
        "{{river}}",
        Scale("none"),
        width=8,
    ),
    timeline(
        "Reliability",
        "Green while a period's map was reliable.",
        'khola_river_reliable{river="$river"}',
        "{{period}}",
        RELIABLE,
        width=8,
    ),
]
DASHBOARD = board("River", __doc__, VARIABLES, PANELS)

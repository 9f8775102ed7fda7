"""Where along the river the noise comes from, and how that has changed."""

from panels import PRODUCT_AGE, Scale, bars, board, either, graph, number, one_of, places, stations, timeline

CHOSEN = '{river="$river", period="$period"}'
# Coherence is neither good nor bad, so its colours run from dark to light instead of green to red.
COHERENCE = Scale("none", ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"), (0.2, 0.4, 0.6, 0.8))
CORRECTED = Scale("none", COHERENCE.colors, (1.1, 1.2, 1.4, 1.7))
FLOWS = Scale("none", ("green", "red"), (1,), ("None",))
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
        "Flow candidates",
        "Possible debris flows or outburst floods under way; Khola's Flows page has their position, speed"
        " and arrivals. An aid, not a certified warning.",
        "khola_flow_candidates",
        FLOWS,
        width=6,
    ),
    number(
        "Flow detector",
        "It needs a river line, and current data from three stations near it.",
        "khola_flow_detector_ready",
        either("Not watching", "Watching"),
        width=6,
    ),
    number(
        "Dry-season test",
        "Until a dry season is on record, a steady source such as a factory is mapped like the river.",
        f"khola_river_seasonal_test{CHOSEN}",
        Scale("none", words=("No reference yet", "Applied")),
        width=6,
    ),
    number(
        "Gauges",
        "Whether every gauge's file can be read.",
        "min(khola_discharge_file_readable)",
        either("Unreadable", "Readable"),
        width=6,
    ),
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
        "Each resolved reach's coherence over that of evenly spread noise, labelled in km downstream."
        " It says where noise comes from, not how much sediment moves.",
        f"khola_river_reach_corrected_ratio{CHOSEN}",
        "chainage_km",
        CORRECTED,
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
        "Source power by km downstream",
        "The power that each km of a reach radiates, where corrected coherence shows that it is a source.",
        f"khola_river_reach_source_power_decibels{CHOSEN}",
        "{{chainage_km}} km",
        Scale("dB"),
    ),
    graph(
        "Ground-velocity power",
        "Power in the chosen band, relative to 1 (m/s)². A river in flood lifts its nearest stations most.",
        'khola_band_power_decibels{station=~"$station", band_hz="$band_hz"}',
        "{{channel}}",
        Scale("dB"),
    ),
    graph(
        "Discharge",
        "Each gauge's newest reading, in cubic metres a second.",
        "khola_discharge_cubic_meters_per_second",
        "{{gauge}}",
        Scale("flowcms"),
    ),
    graph(
        "Power-discharge exponent",
        "Over all data, where it is reliable. Bedload makes it steeper than water alone does.",
        'khola_discharge_exponent{station=~"$station", band_hz="$band_hz"}',
        "{{channel}}",
        Scale("none"),
    ),
    graph(
        "Bedload flux, uncalibrated",
        "Square metres a second: the 5th, 50th and 95th percentiles. The 95th alone is an upper limit.",
        "khola_bedload_flux_square_meters_per_second",
        "{{site}} p{{percentile}}",
        Scale("sci"),
    ),
    graph(
        "Sediment index",
        "Each site's level over its own quiet level. It does not tell bedload from water or traffic.",
        "khola_sediment_index_decibels",
        "{{station}}",
        Scale("dB"),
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

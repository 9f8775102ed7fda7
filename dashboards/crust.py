"""What each station has learnt of its crust, and whether the long-period correlation stacks are growing."""

from panels import (
    COUNT,
    FAULTS,
    PRODUCT_AGE,
    Scale,
    bars,
    board,
    graph,
    listing,
    number,
    one_of,
    places,
    stations,
    timeline,
)

PAIRS = 'khola_correlation_pairs{set="$set"}'
STATION_PAIRS = 'khola_correlation_station_pairs{set="$set", station=~"$station"}'
AGE = 'khola_product_age_seconds{product="ccf", name="$set"}'
ANY_PAIRS = Scale("none", ("red", "green"), (1,))

VARIABLES = [one_of("set", "khola_correlation_pairs", "crust"), stations()]
CHOSEN = '{station=~"$station"}'
# Thickness is neither good nor bad, so its colours run from light to dark.
THICKNESS = Scale(
    "lengthm", ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"), (30e3, 40e3, 50e3, 60e3)
)
PANELS = [
    number(
        "Earthquakes",
        "The distinct earthquakes that the catalogues hold.",
        "khola_catalog_events",
        COUNT,
        width=6,
    ),
    number(
        "Failing catalogues",
        "Files and services that could not be read. `khola status` gives the cause.",
        "khola_catalog_failing_sources",
        FAULTS,
        width=6,
    ),
    number(
        "Last earthquake",
        "The time since the newest arrival that was worked up. There are usually several a week.",
        "time() - khola_teleseism_timestamp_seconds",
        Scale("s", ("green", "orange"), (14 * 86400,)),
        width=6,
    ),
    number(
        "Reliable reflectors",
        "Over the three depth ranges, from P-coda autocorrelation.",
        f"sum(khola_reflector_reliable{CHOSEN})",
        COUNT,
        width=6,
    ),
    places(
        "Thickness of the crust",
        "From H-kappa stacking, at the stations where it is reliable.",
        f"khola_crust_thickness_meters{CHOSEN}",
        "station",
        THICKNESS,
    ),
    bars(
        "Receiver functions",
        "Those that passed every rule. `khola show teleseisms` says why others did not.",
        f"khola_crust_receiver_functions{CHOSEN}",
        "station",
        Scale("none", ("orange", "green"), (5,)),
    ),
    listing(
        "Stations",
        "Thickness and Vp/Vs are given where they are reliable. A turn is clockwise of the metadata.",
        "station",
        {
            "Accepted": (f"khola_crust_receiver_functions{CHOSEN}", COUNT),
            "Recorded": (f"khola_crust_events{CHOSEN}", COUNT),
            "Thickness": (f"khola_crust_thickness_meters{CHOSEN}", Scale("lengthm")),
            "Its error": (f"khola_crust_thickness_sd_meters{CHOSEN}", Scale("lengthm")),
            "Vp/Vs": (f"khola_crust_vp_vs{CHOSEN}", COUNT),
            "Turn": (
                f"khola_sensor_turn_degrees{CHOSEN}",
                Scale("degree", ("orange", "green", "orange"), (-15, 15)),
            ),
        },
        worst_is_low=True,
    ),
    number("Stack's age", "The time since the end of the set's newest window.", AGE, PRODUCT_AGE, width=6),
    number("Pairs", "The station pairs in the newest window.", PAIRS, ANY_PAIRS, width=6),
    number(
        "Stations left out",
        "Stations with no pair in the newest window: short of data, or too far from every other.",
        f"sum({STATION_PAIRS} == bool 0)",
        FAULTS,
        width=6,
    ),
    number(
        "Days stacked",
        "The days that have windows in the stack. Changed settings start a new stack.",
        'khola_correlation_stacked_seconds{set="$set"} / 86400',
        COUNT,
        width=6,
    ),
    bars(
        "Pairs by station", "Each station's pairs in the newest window.", STATION_PAIRS, "station", ANY_PAIRS
    ),
    timeline(
        "Stations in the stack",
        "Green while a station had a pair in the newest window.",
        STATION_PAIRS,
        "{{station}}",
        ANY_PAIRS,
        height=12,
    ),
    graph("Pairs through time", "A dip is a station that dropped out.", PAIRS, "{{set}}", COUNT),
    graph(
        "Age through time", "It falls with each new window, like a saw's teeth.", AGE, "{{name}}", PRODUCT_AGE
    ),
    number(
        "Pairs with dispersion",
        "Those with a pick at any period.",
        "khola_dispersion_usable_pairs",
        COUNT,
        width=6,
    ),
    number(
        "Velocity maps",
        "Those with resolved nodes, in the newest run of `khola tomo`.",
        "khola_tomography_resolved_maps",
        COUNT,
        width=6,
    ),
    number(
        "Vs profiles",
        "The reliable ones, in the newest run of `khola invert`.",
        "khola_inversion_reliable_places",
        COUNT,
        width=6,
    ),
    number(
        "Moho imaged (km²)",
        "In the newest run of `khola image`.",
        "khola_image_moho_square_meters / 1e6",
        COUNT,
        width=6,
    ),
    graph(
        "Picks by period",
        "They grow with the stacks. `khola show dispersion --csv` says why each of the others was rejected.",
        "khola_dispersion_picks",
        "{{kind}} {{period_s}} s",
        COUNT,
        width=24,
    ),
]
DASHBOARD = board("Crust", __doc__, VARIABLES, PANELS)

"""Whether the long-period correlation stacks are growing, and which stations take part."""

from panels import COUNT, FAULTS, PRODUCT_AGE, Scale, bars, board, graph, number, one_of, stations, timeline

PAIRS = 'khola_correlation_pairs{set="$set"}'
STATION_PAIRS = 'khola_correlation_station_pairs{set="$set", station=~"$station"}'
AGE = 'khola_product_age_seconds{product="ccf", name="$set"}'
ANY_PAIRS = Scale("none", ("red", "green"), (1,))

VARIABLES = [one_of("set", "khola_correlation_pairs", "crust"), stations()]
PANELS = [
    number("Age", "The time since the end of the set's newest window.", AGE, PRODUCT_AGE, width=6),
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
]
DASHBOARD = board("Crust", __doc__, VARIABLES, PANELS)

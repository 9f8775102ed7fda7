"""Which stations and channels are in trouble, and since when."""

from panels import (
    FAULTS,
    bad_above,
    bad_below,
    board,
    either,
    graph,
    listing,
    number,
    places,
    stations,
    timeline,
)

CHOSEN = '{station=~"$station"}'
HEALTH = bad_below("percentunit", 1, 0.5)
AVAILABILITY = bad_below("percentunit", 0.99, 0.9)
DELAY = bad_above("s", 120, 900)

PANELS = [
    number("Daemon", "Whether Prometheus can reach Khola.", 'min(up{job="khola"})', either("Down", "Up")),
    number(
        "Servers",
        "Whether every SeedLink server is connected. The Daemon dashboard shows each one.",
        "min(khola_seedlink_connected)",
        either("Disconnected", "Connected"),
    ),
    number(
        "Newest data",
        "The age of the network's newest data.",
        "time() - max(khola_network_timestamp_seconds)",
        DELAY,
    ),
    number(
        "Healthy stations",
        "The share of stations whose channels are all healthy. One that never sent data is not.",
        f"avg(khola_station_healthy_ratio{CHOSEN} == bool 1)",
        HEALTH,
    ),
    number(
        "Unhealthy channels",
        "Channels that are late, silent, or missing too much of the last hour.",
        f"sum(1 - khola_channel_healthy{CHOSEN})",
        FAULTS,
    ),
    number(
        "Availability",
        "The share of the last hour that has data, averaged over channels.",
        f"avg(khola_channel_availability_ratio{CHOSEN})",
        AVAILABILITY,
    ),
    places(
        "Stations",
        "The share of each station's channels that are healthy. A station with no position is left out.",
        'khola_station_healthy_ratio{station=~"$station", latitude!=""}',
        "station",
        HEALTH,
    ),
    timeline(
        "Station health",
        "Green while all of a station's channels are healthy, and red while under half are.",
        f"min by (station) (khola_station_healthy_ratio{CHOSEN})",
        "{{station}}",
        HEALTH,
        height=12,
    ),
    listing(
        "Channels",
        "Unhealthy channels first. Availability, gaps and overlaps are those of the last hour.",
        "channel",
        {
            "Health": (f"khola_channel_healthy{CHOSEN}", either("Unhealthy", "Healthy")),
            "Availability": (f"khola_channel_availability_ratio{CHOSEN}", AVAILABILITY),
            "Gaps": (f"khola_channel_gaps{CHOSEN}", FAULTS),
            "Overlaps": (f"khola_channel_overlaps{CHOSEN}", FAULTS),
            "Behind the network": (f"khola_channel_behind_seconds{CHOSEN}", DELAY),
            "Silent for": (f"khola_channel_feed_latency_seconds{CHOSEN}", DELAY),
        },
        worst_is_low=True,
    ),
    graph(
        "Availability by station",
        "The share of the preceding hour that has data, in each station's worst channel.",
        f"min by (station) (khola_channel_availability_ratio{CHOSEN})",
        "{{station}}",
        AVAILABILITY,
    ),
    graph(
        "Data latency",
        "A record's arrival minus its last sample, in each station's slowest channel."
        " A steady climb is a link that cannot keep up; a negative value is a wrong clock.",
        f"max by (station) (khola_channel_data_latency_seconds{CHOSEN})",
        "{{station}}",
        DELAY,
    ),
]
DASHBOARD = board("Network health", __doc__, [stations()], PANELS)

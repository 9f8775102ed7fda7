"""Which stations and channels are in trouble, and since when."""

from panels import (
    FAULTS,
    Scale,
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
SPOILT = bad_above("percentunit", 0.001, 0.1)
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
    number(
        "Open findings",
        "Faults that are not silenced. Khola's Quality page has the evidence, and what to check.",
        f"sum(khola_station_findings{CHOSEN})",
        FAULTS,
        width=8,
    ),
    number(
        "Channels left out",
        "Dead, clipped, mistimed or reversed channels, which stacks and maps are going without.",
        f"sum(khola_channel_excluded{CHOSEN})",
        FAULTS,
        width=8,
    ),
    number(
        "Worst clock",
        "The largest reliable offset that the correlations show.",
        f"max(abs(khola_clock_offset_seconds{CHOSEN}))",
        bad_above("s", 0.07, 0.1),
        width=8,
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
    timeline(
        "Findings",
        "Orange while a station has an open finding that is not silenced.",
        f"sum by (station) (khola_station_findings{CHOSEN})",
        "{{station}}",
        FAULTS,
    ),
    graph(
        "Clock offsets",
        "Time stamp minus true time, from the correlations. A step is a jump, and a slope is a drift.",
        f"khola_clock_offset_seconds{CHOSEN}",
        "{{station}}",
        Scale("s"),
    ),
    graph(
        "Microseism",
        "Acceleration density at 4-8 s. Stations rise and fall together; one apart has a wrong gain.",
        f"khola_channel_microseism_decibels{CHOSEN}",
        "{{channel}}",
        Scale("dB"),
    ),
    graph(
        "Change of velocity",
        "dv/v of the whole network against its reference, where its error is under 0.2 %.",
        'khola_velocity_change_ratio{station="network"}',
        "dv/v",
        Scale("percentunit"),
    ),
    listing(
        "Signals",
        "Each channel's newest measured hour. RMS and offset are in counts.",
        "channel",
        {
            "Spikes": (f"khola_channel_spikes{CHOSEN}", FAULTS),
            "Clipped": (f"khola_channel_clipped_ratio{CHOSEN}", SPOILT),
            "Flat": (f"khola_channel_flat_ratio{CHOSEN}", SPOILT),
            "RMS": (f"khola_channel_rms{CHOSEN}", Scale("short")),
            "Offset": (f"khola_channel_offset{CHOSEN}", Scale("short")),
            "Above the high model": (f"khola_channel_above_high_noise_ratio{CHOSEN}", Scale("percentunit")),
            "Below the low model": (f"khola_channel_below_low_noise_ratio{CHOSEN}", Scale("percentunit")),
        },
        worst_is_low=False,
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

"""Commands that stand in for a network."""

import shlex
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from khola.cli.options import Config, IgnoredConfig
from khola.core.errors import InputError


def demo(
    folder: Annotated[
        Path | None,
        typer.Option("--dir", metavar="DIR", help="Keep the demo's files here; by default they are removed."),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="By default 127.0.0.1:9843, or a free port if that is taken."),
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop after the first river map.")] = False,
    _config: IgnoredConfig = None,
) -> None:
    """Run the real daemon on a simulated river network."""
    import asyncio
    import tempfile

    from khola.config.settings import HttpSettings
    from khola.core.addresses import listen_on
    from khola.service.demo import run_demo
    from khola.simulate import valley

    address = listen or HttpSettings.model_fields["listen"].default
    try:
        listen_on(address, "--listen").close()
    except InputError:
        if listen:
            raise
        address = "127.0.0.1:0"

    print("Khola demo. The valley, its stations and all their data are SIMULATED.", flush=True)

    def on_ready(url: str, configuration: Path) -> None:
        low_km, high_km = valley.ACTIVE_REACH_KM
        print(
            f"Truth: the loud reach lies {low_km:g}-{high_km:g} km downstream,"
            f" and waves travel at {valley.VELOCITY_KM_S:g} km/s."
        )
        print(f"\nOpen {url}/ in a browser. Or, in another terminal:")
        print(f"  export KHOLA_CONFIG={configuration.absolute()}")
        print(
            "  khola status\n  khola show river\n  khola plot river -o river.png\nCtrl-C stops the demo.",
            flush=True,
        )

    def on_map(row: dict[str, Any]) -> None:
        verdict = "reliable" if row["reliable"] else f"not reliable: {row['reason']}"
        found = f"peak {row['peak_chainage_km']:g} km downstream, {row['velocity_km_s']:.1f} km/s"
        print(f"River map to {row['end']}: {found}, {row['pairs']} pairs; {verdict}.", flush=True)

    with tempfile.TemporaryDirectory(prefix="khola-demo-") as scratch:
        asyncio.run(run_demo(folder or Path(scratch), address, once=once, on_ready=on_ready, on_map=on_map))


def replay(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="miniSEED or SAC files, folders or SDS trees.")
    ],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to serve.")] = "127.0.0.1:18000",
    speed: Annotated[
        float, typer.Option(min=0, metavar="N", help="Times real time; 0 is as fast as the client reads.")
    ] = 1,
    protocol: Annotated[
        int, typer.Option(min=3, max=4, metavar="3|4", help="The newest SeedLink version to offer.")
    ] = 4,
    _config: IgnoredConfig = None,
) -> None:
    """Serve files over SeedLink. A new client starts at the first record."""
    import asyncio
    import signal
    from contextlib import suppress

    from khola.core.addresses import address_of, listen_on
    from khola.simulate.ring import read_items
    from khola.simulate.seedlink_server import ReplayServer
    from khola.waveforms.files import find_waveform_files

    items = read_items(find_waveform_files(paths))
    server = ReplayServer(items, speed, protocol)

    async def serve() -> None:
        with listen_on(listen, "--listen") as listener, suppress(asyncio.CancelledError):
            serving = asyncio.create_task(server.serve(listener))
            for number in (signal.SIGTERM, signal.SIGINT):
                asyncio.get_running_loop().add_signal_handler(number, serving.cancel)
            print(f"Serving {len(items):,} records on {address_of(listener)}", file=sys.stderr, flush=True)
            await serving

    asyncio.run(serve())


def simulate(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO",
            help="Where impacts fall. S1: one reach. S2: a point. S3: two reaches. S4: evenly everywhere."
            " Or teleseisms: distant earthquakes.",
        ),
    ],
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="A new folder to write.")],
    inventory: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Stations, real or planned. By default the configuration's."),
    ] = None,
    river: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A river line. By default the configuration's first.")
    ] = None,
    reaches: Annotated[
        list[str] | None,
        typer.Option(
            "--reach", metavar="FROM_KM:TO_KM", help="An active reach; twice for S3. S2 uses its middle."
        ),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Layers: thickness_km,vp_km_s,vs_km_s[,density,qp,qs]."),
    ] = None,
    hours: Annotated[
        float | None, typer.Option(metavar="N", help="The length of the recording. By default 6.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="By default 15 July of a year when the stations ran.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same data.")] = 0,
    within_km: Annotated[
        float | None,
        typer.Option(
            "--within", metavar="KM", help="Leave out stations farther from the river. By default 50."
        ),
    ] = None,
    events: Annotated[
        int | None, typer.Option(min=1, max=5000, metavar="N", help="How many teleseisms. By default 60.")
    ] = None,
    turn_deg: Annotated[
        float | None,
        typer.Option(
            "--turn", metavar="DEGREES", help="For teleseisms, turn the first station's sensor clockwise."
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Write simulated river noise or distant earthquakes. With no stations given, uses an invented valley."""
    from khola.cli.printing import progress_bars
    from khola.core.times import parse_time, to_ns
    from khola.service import simulation
    from khola.service.simulation_inputs import read_geometry, read_model
    from khola.simulate.impacts import CRUST, SCENARIOS, Impacts

    asked_ns = None if start is None else parse_time(start, "--start")
    if scenario.lower() == "teleseisms":
        _refuse("teleseisms", river=river, reach=reaches or None, hours=hours, within=within_km)
        _simulate_teleseisms(
            folder, inventory or [], config, model, events or 60, asked_ns, seed, turn_deg or 0.0
        )
        return
    if scenario.upper() not in SCENARIOS:
        choices = ", ".join([*SCENARIOS, "teleseisms"])
        raise InputError(f"{scenario[:40]!r} is not a scenario; choose one of {choices}")
    _refuse(scenario.upper(), events=events, turn=turn_deg)
    hours, within_km = 6 if hours is None else hours, 50 if within_km is None else within_km
    if not 0.01 <= hours <= 8784:
        raise InputError(f"--hours: {hours:g} is out of range; give 0.01 to 8784, which is a year")
    if not 0 < within_km <= 200:
        raise InputError(f"--within: {within_km:g} is out of range; give over 0 and up to 200 km")
    scenario, duration_s = scenario.upper(), 3600 * hours
    everything, start_ns = read_geometry(
        inventory or [], river, config, within_km=within_km, start_ns=asked_ns, duration_ns=to_ns(duration_s)
    )
    geometry = everything.within(within_km)
    impacts = Impacts.of(scenario, geometry, [_parse_reach(text) for text in reaches or []])
    with progress_bars() as progress:

        def on_progress(done_s: float) -> None:
            if not progress.tasks:
                progress.add_task("Minutes", total=round(duration_s / 60))
            progress.update(progress.task_ids[0], completed=round(done_s / 60))

        truth = simulation.simulate_impacts(
            folder,
            scenario,
            impacts,
            read_model(model) if model else CRUST,
            start_ns=start_ns,
            duration_s=duration_s,
            seed=seed,
            on_progress=on_progress,
        )
    print(f"SIMULATED {scenario} on {geometry.river_name}: {hours:g} h from {truth['start']}.")
    kept, far = len(geometry.stations), len(everything.stations) - len(geometry.stations)
    print(f"Stations: {kept} within {within_km:g} km of the river" + (f"; {far} left out." if far else "."))
    print(f"Truth: {_describe_sources(truth)}. See {folder / simulation.TRUTH}.")
    _print_next(folder, "river")


def _simulate_teleseisms(
    folder: Path,
    inventory: list[Path],
    config: Path | None,
    model: Path | None,
    events: int,
    start_ns: int | None,
    seed: int,
    turn_deg: float,
) -> None:
    from khola.cli.printing import progress_bars
    from khola.readers.models import read_model
    from khola.service.simulation import TRUTH
    from khola.service.teleseism_simulation import simulate_teleseisms, stations_to_simulate
    from khola.simulate.teleseisms import CRUST

    if not -360 <= turn_deg <= 360:
        raise InputError(f"--turn: {turn_deg:g} is out of range; give -360 to 360 degrees")
    ground, stations = read_model(model) if model else CRUST, stations_to_simulate(inventory, config)
    with progress_bars() as progress:

        def on_event() -> None:
            if not progress.tasks:
                progress.add_task("Events", total=events)
            progress.advance(progress.task_ids[0])

        truth = simulate_teleseisms(
            folder,
            stations,
            ground,
            events=events,
            start_ns=start_ns,
            seed=seed,
            turn_deg=turn_deg,
            on_event=on_event,
        )
    print(f"SIMULATED teleseisms from {truth['start']}. Events: {events}. Stations: {len(stations)}.")
    depths = ", ".join(f"{each['depth_km']:g}" for each in truth["interfaces"])
    layers = f"interfaces at {depths} km" if depths else "a half-space"
    turn = f"; {stations[0].code} is turned by {turn_deg:g} degrees" if turn_deg else ""
    print(f"Truth: {layers}{turn}. See {folder / TRUTH}.")
    _print_next(folder, "crust")


def _refuse(scenario: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} does not apply to {scenario}; leave it out")


def _print_next(folder: Path, product: str) -> None:
    from khola.service.simulation import CONFIGURATION, WAVEFORMS

    waveforms, configuration = (shlex.quote(str(folder / name)) for name in (WAVEFORMS, CONFIGURATION))
    print(
        f"Next:\n  khola backfill {waveforms} -c {configuration}\n  khola show {product} -c {configuration}"
    )


def _parse_reach(text: str) -> tuple[float, float]:
    try:
        from_km, to_km = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--reach: {text[:40]!r} is not FROM_KM:TO_KM; write it like 12:18.5") from None
    return from_km, to_km


def _describe_sources(truth: dict[str, Any]) -> str:
    places = [f"{reach['from_km']:g}-{reach['to_km']:g}" for reach in truth["reaches"]]
    if truth["point"]:
        places.append(f"{truth['point']['chainage_km']:g}")
    return f"the river is active {' and '.join(places)} km downstream" if places else "the river is silent"

"""Taking earthquakes, positions and orientations from the headers of SAC cuts."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from khola.core.codes import is_valid_channel
from khola.core.times import EARLIEST_NS, LATEST_NS, SECOND_NS, to_ns
from khola.methods.teleseism.components import pick_onset
from khola.products import event_catalog
from khola.products.arrivals import predict
from khola.products.observatory import Observatory
from khola.products.teleseism_task import TeleseismTask
from khola.readers.epochs import Epoch
from khola.readers.sac import SacEvent, parse_header
from khola.store import cuts, due, events, health
from khola.store.events import Quake, Report
from khola.waveforms.files import SAC_HEADER_BYTES, read_records
from khola.waveforms.records import Record

_USUAL_DEPTH_KM = 33.0
_BEFORE_S, _AFTER_S = 5, 25
_LONGEST_CUT_NS = 1800 * SECOND_NS


def adopt_headers(observatory: Observatory, files: Iterable[Path]) -> None:
    store, found, spans = observatory.store, [], []
    for path in files if observatory.settings.crust.enabled else []:
        with path.open("rb") as file:
            header = parse_header(file.read(SAC_HEADER_BYTES))
        if header and is_valid_channel((epoch := header.epoch).code):
            cuts.save_header(
                store, epoch.code, cuts.Header(*(getattr(epoch, name) for name in cuts.Header._fields))
            )
            spans.append((epoch.start_ns, epoch.end_ns))
            if header.event:
                found.append((header.epoch, header.event, path))
    if spans:
        with store.lock("catalog"):
            quakes = {report.quake for report in events.reports(store, event_catalog.SAC)}
            # P is clearest on a vertical, so its time is the one to keep.
            for epoch, event, path in sorted(found, key=lambda each: not each[0].code.endswith("Z")):
                if quake := _quake(observatory, epoch, event, path, quakes):
                    quakes.add(quake)
            reports = [Report(event_catalog.SAC, quake) for quake in sorted(quakes, key=repr)]
            with store.transaction():
                event_catalog.submit(observatory, event_catalog.SAC, (EARLIEST_NS, LATEST_NS), reports)
                due.mark(store, spans, TeleseismTask(observatory).key)


def _quake(
    observatory: Observatory, epoch: Epoch, event: SacEvent, path: Path, known: set[Quake]
) -> Quake | None:
    """Cutting a file often spoils its origin time. It is then worked back from the arrival, once."""
    depth_km = _USUAL_DEPTH_KM if event.depth_km is None else event.depth_km
    quake = Quake(event.origin_ns or 0, event.latitude, event.longitude, depth_km, event.magnitude)
    arrival = predict(
        observatory.settings.crust, quake._replace(magnitude=None), epoch.latitude, epoch.longitude
    )
    if arrival is None or epoch.start_ns < arrival.onset_ns < epoch.end_ns:
        return None if event.origin_ns is None else quake
    # Picks on two components can differ by enough to pass for two earthquakes.
    travel_ns = arrival.onset_ns - quake.time_ns
    if any(
        each[1:] == quake[1:] and epoch.start_ns < each.time_ns + travel_ns < epoch.end_ns for each in known
    ):
        return None
    onset_ns = next((pick_ns for pick_ns in event.picks_ns if epoch.start_ns < pick_ns < epoch.end_ns), None)
    if onset_ns is None:
        if epoch.end_ns - epoch.start_ns > _LONGEST_CUT_NS or (onset_ns := _picked_ns(path)) is None:
            return None
        message = f"{path}: neither O nor a pick puts P in the file, so it was picked from the samples"
        health.report(observatory.store, "SAC headers without the time of P", message)
    return quake._replace(time_ns=quake.time_ns + onset_ns - arrival.onset_ns)


def _picked_ns(path: Path) -> int | None:
    records = [record for _, record in read_records(path) if isinstance(record, Record)]
    samples = np.concatenate([np.empty(0), *(record.samples for record in records)])
    if not (records and np.isfinite(samples).all()):
        return None
    rate_hz = records[0].sampling_hz
    first = max(1, round(_BEFORE_S * rate_hz))
    last = max(first, len(samples) - round(_AFTER_S * rate_hz))
    return (
        records[0].start_ns + to_ns(pick_onset(samples, first, last) / rate_hz)
        if len(samples) > first + 1
        else None
    )

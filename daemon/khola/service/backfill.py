"""Running files through every scheduled product."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.progress import Progress

from khola.core.times import DAY_NS
from khola.ingest.files import ingest_file
from khola.ingest.intake import Intake
from khola.products.catalog import window_tasks
from khola.products.observatory import Observatory
from khola.products.tasks import WindowTask
from khola.service import jobs
from khola.store import due, health
from khola.waveforms.files import find_waveform_files, is_in_sds_tree


def backfill(
    observatory: Observatory, paths: Sequence[Path], copy: bool | None, progress: Progress
) -> Counter[str]:
    """Returns counts of files, records, skips and windows. By default, SDS trees alone are not copied."""
    files = find_waveform_files(paths)
    store, settings = observatory.store, observatory.settings
    jobs.fetch_stations(observatory, if_stale=True)
    observatory.read_inputs()
    # While this lock is held, a daemon expires no waveforms.
    with store.lock("backfill"):
        jobs.register_beside_daemon(observatory)
        intake = Intake(settings, store, observatory.waveforms)
        counts = Counter(files=len(files))
        own_archive = observatory.archive.root.resolve()
        for file in progress.track(files, description="Reading files"):
            copies = file.is_relative_to(own_archive) or (not is_in_sds_tree(file) if copy is None else copy)
            counts += ingest_file(
                intake, file, copy=copies, future_tolerance_s=settings.ingest.future_tolerance_s
            )
        counts += compute_due_windows(observatory, progress)
    health.expire_problems(store)
    return counts


def compute_due_windows(observatory: Observatory, progress: Progress) -> Counter[str]:
    """Everything that is due, oldest first, and then the roll-ups and the prepared products."""
    counts: Counter[str] = Counter()
    bar = progress.add_task("Correlating", total=due.count(observatory.store))
    tried: set[tuple[str, int]] = set()
    # Computing one window of a day whose windows have expired makes the rest of that day due.
    while windows := _untried(observatory, tried):
        progress.update(bar, total=len(tried) + len(windows))
        day = windows[0][1].start_ns // DAY_NS
        for task, window in windows:
            if window.start_ns // DAY_NS != day:
                day = window.start_ns // DAY_NS
                jobs.roll_up(observatory)
            counts["windows" if jobs.compute_window(observatory, task, window) else "failed_windows"] += 1
            tried.add((task.key, window.start_ns))
            progress.advance(bar)
    bar = progress.add_task("Mapping", total=1)
    jobs.roll_up(observatory)
    jobs.refresh_products(observatory, at_once=True)
    progress.advance(bar)
    return counts


def _untried(observatory: Observatory, tried: set[tuple[str, int]]) -> list[tuple[WindowTask, due.Due]]:
    """By their ends, so that each set finds in the buffers what another has just read."""
    windows = [
        (task, window)
        for task in window_tasks(observatory)
        for window in due.waiting(observatory.store, task.key, -1, newest_first=False)
        if (task.key, window.start_ns) not in tried
    ]
    return sorted(windows, key=lambda entry: entry[1].start_ns + entry[0].window_ns)

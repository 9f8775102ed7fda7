"""Commands for on-demand runs."""

import os
from typing import Annotated

import typer

from khola.cli.options import Config, Json, open_observatory
from khola.core.errors import InputError, KholaError


def recompute(
    start: Annotated[str, typer.Option(metavar="TIME", help="From this UTC time.")],
    end: Annotated[str, typer.Option(metavar="TIME", help="Up to this UTC time.")],
    config: Config = None,
    name: Annotated[str | None, typer.Option(help="One correlation set; by default, all.")] = None,
    as_json: Json = False,
) -> None:
    """Compute a time range again from the archive."""
    observatory = open_observatory(config)
    from khola.cli.printing import print_json, progress_bars
    from khola.core.wording import counted
    from khola.products.product import Request
    from khola.products.recompute import Recompute
    from khola.products.runs import describe, execute, submit
    from khola.service import jobs
    from khola.store import runs

    Request.parse(start or "?", end or "?", None, None).bounded("--")
    store = observatory.store
    with store.lock("runs"), progress_bars() as progress:
        jobs.register_beside_daemon(observatory)
        run_id = submit(observatory, Recompute(kind="recompute", start=start, end=end, name=name))
        bar = progress.add_task(f"Run {run_id}", total=100)
        os.nice(19 if store.is_locked("daemon") else 0)
        execute(observatory, run_id, lambda ratio: progress.update(bar, completed=100 * ratio))
        progress.update(bar, completed=100)
    run = runs.get(store, run_id)
    if run is None or run.state != "succeeded":
        raise KholaError(f"run {run_id} did not finish: {run and (run.error or run.state)}")
    if as_json:
        print_json(describe(run))
    else:
        print(f"Recomputed {counted(run.result['windows'], 'window')}.")


def runs(
    config: Config = None,
    cancel: Annotated[
        int | None, typer.Option(metavar="ID", min=1, max=2**62, help="Cancel this run first.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List on-demand runs, the newest first."""
    store = open_observatory(config).store
    from khola.cli.printing import print_json, print_table
    from khola.products.runs import listing
    from khola.store import runs

    if cancel and not runs.end(store, cancel, "cancelled"):
        raise InputError(f"--cancel: run {cancel} is not queued or running; `khola runs` lists them")
    rows = listing(store)
    if as_json:
        print_json(rows)
    elif rows:
        print_table(rows, ("id", "kind", "state", "progress_ratio", "created", "error"))
    else:
        print("No runs yet.")

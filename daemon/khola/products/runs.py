"""On-demand runs: asking for one, executing it, and describing it."""

import logging
import time
from collections.abc import Callable

from pydantic import TypeAdapter, ValidationError

from khola.core.errors import InputError, KholaError, one_line
from khola.core.times import format_time
from khola.products.observatory import Observatory
from khola.products.product import Row
from khola.products.recompute import Recompute
from khola.store import runs
from khola.store.database import Store

log = logging.getLogger(__name__)

# Each kind is a model of its parameters, with `check` and `execute`. More kinds make this a union.
Order = Recompute

_ORDERS: TypeAdapter[Order] = TypeAdapter(Order)
_MOST_QUEUED = 20
_MOST_LISTED = 200
_PROGRESS_EVERY_S = 0.3


class _Cancelled(Exception):
    pass


def parse_order(text: bytes) -> Order:
    try:
        return _ORDERS.validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))[:60] or "the request"
        example = '{"kind": "recompute", "start": "2026-07-01", "end": "2026-07-02"}'
        raise InputError(f"{field}: {first['msg']}; send JSON like {example}") from None


def order_schema() -> Row:
    return _ORDERS.json_schema()


def submit(observatory: Observatory, order: Order) -> int:
    """Queue a run under the settings now in force."""
    order.check(observatory)
    with observatory.store.transaction():
        if runs.count_by_state(observatory.store)["queued"] >= _MOST_QUEUED:
            raise InputError(f"{_MOST_QUEUED} runs are waiting already; cancel some, or wait")
        settings = observatory.settings.model_dump(mode="json")
        return runs.create(observatory.store, order.kind, order.model_dump(exclude={"kind"}), settings)


def execute(
    observatory: Observatory, run_id: int, on_progress: Callable[[float], object] = lambda _: None
) -> None:
    """Run to its end, and record how that went. The caller holds the store's "runs" lock."""
    store, run = observatory.store, runs.get(observatory.store, run_id)
    if run is None or not runs.start(store, run_id):
        return
    reported_s = 0.0

    def advance(progress_ratio: float) -> None:
        nonlocal reported_s
        on_progress(progress_ratio)
        if time.monotonic() - reported_s > _PROGRESS_EVERY_S:
            reported_s = time.monotonic()
            if not runs.advance(store, run_id, progress_ratio):
                raise _Cancelled

    try:
        result = _ORDERS.validate_python({"kind": run.kind} | run.parameters).execute(observatory, advance)
        runs.end(store, run_id, "succeeded", result)
    except _Cancelled:
        pass
    except KeyboardInterrupt:
        runs.end(store, run_id, "cancelled")
        raise
    except Exception as error:
        log.error(
            "run %d failed: %s", run_id, one_line(error), exc_info=not isinstance(error, KholaError | OSError)
        )
        runs.end(store, run_id, "failed", error=one_line(error))


def describe(run: runs.Run) -> Row:
    times = {"created": run.created_ns, "started": run.started_ns, "ended": run.ended_ns}
    row: Row = {"id": run.id, "kind": run.kind, "state": run.state, "progress_ratio": run.progress_ratio}
    row |= {"parameters": run.parameters, "result": run.result, "error": run.error, "version": run.version}
    return row | {name: time_ns and format_time(time_ns) for name, time_ns in times.items()}


def listing(store: Store) -> list[Row]:
    """The newest first."""
    runs.mark_interrupted(store)
    return [describe(run) for run in runs.newest(store, _MOST_LISTED)]

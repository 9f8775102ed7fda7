"""What on-demand runs were given and what they made, in named parts."""

import json
from typing import Any, NamedTuple

from khola.store.arrays import Arrays, pack_arrays, unpack_arrays
from khola.store.database import Store


class Output(NamedTuple):
    summary: dict[str, Any]
    arrays: Arrays


def save(store: Store, run_id: int, name: str, output: Output) -> None:
    row = run_id, name, json.dumps(output.summary), pack_arrays(output.arrays, compress=True)
    store.execute("INSERT OR REPLACE INTO run_outputs VALUES (?, ?, ?, ?)", *row)


def load(store: Store, run_id: int, name: str) -> Output | None:
    rows = store.rows("SELECT summary, arrays FROM run_outputs WHERE run_id = ? AND name = ?", run_id, name)
    return next((Output(json.loads(summary), unpack_arrays(packed)) for summary, packed in rows), None)


def find(store: Store, name: str) -> Output | None:
    """From whichever run has a part of this name."""
    run_id = store.value("SELECT max(run_id) FROM run_outputs WHERE name = ?", name)
    return run_id and load(store, run_id, name)


def summaries(store: Store, run_id: int) -> dict[str, dict[str, Any]]:
    """By name, in the order of saving."""
    rows = store.rows("SELECT name, summary FROM run_outputs WHERE run_id = ? ORDER BY rowid", run_id)
    return {name: json.loads(summary) for name, summary in rows}

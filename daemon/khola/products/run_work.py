"""An on-demand run as its own code sees it, while it works and afterwards."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from khola.core.errors import InputError
from khola.products.product import rounded
from khola.store import outputs, runs
from khola.store.database import Store
from khola.store.outputs import Output

INPUTS = "inputs"


@dataclass(frozen=True)
class Work:
    """`advance` takes the share that is done, and raises once the run is cancelled."""

    store: Store
    run_id: int
    advance: Callable[[float], None] = lambda _: None

    def save(self, name: str, output: Output) -> None:
        outputs.save(self.store, self.run_id, name, output)

    def load(self, name: str) -> Output:
        if (output := outputs.load(self.store, self.run_id, name)) is None:
            raise InputError(f"run {self.run_id} has no {name}")
        return output

    def inputs(self, gather: Callable[[], Output]) -> Output:
        """What came with the order, or else what `gather` takes from the store. The run keeps them."""
        if (given := outputs.load(self.store, self.run_id, INPUTS)) is None:
            self.save(INPUTS, given := gather())
        return given


def finished_run(store: Store, kind: str, run_id: int | None) -> runs.Run | None:
    """The run asked for, or else the newest of a kind, if there is one."""
    if run_id is None:
        return next(iter(runs.succeeded(store, kind, 1)), None)
    run = runs.get(store, run_id)
    if run is None or (run.kind, run.state) != (kind, "succeeded"):
        found = f"its kind is {run.kind}, and its state {run.state}" if run else "there is none"
        raise InputError(f"run: {run_id} is not a finished {kind} run ({found}); `khola runs` lists them")
    return run


def as_output(result: Any) -> Output:
    """A method's dataclass: its arrays in single precision, and its other fields as the summary."""
    arrays = {name: value for name, value in vars(result).items() if isinstance(value, np.ndarray)}
    plain = {name: np.asarray(value).tolist() for name, value in vars(result).items() if name not in arrays}
    return Output(
        {name: rounded(value) if isinstance(value, float) else value for name, value in plain.items()},
        {name: array.astype(np.float32) if array.dtype == float else array for name, array in arrays.items()},
    )

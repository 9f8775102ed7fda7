"""The list of figures."""

from collections.abc import Callable

from matplotlib.figure import Figure

from khola.core.errors import InputError
from khola.figures import ccf, river
from khola.products.observatory import Observatory
from khola.products.product import Request

Drawing = Callable[[Observatory, Request], Figure]

FIGURES: dict[str, Drawing] = {"ccf": ccf.record_section, "river": river.coherence_map}


def find_figure(name: str) -> Drawing:
    if name not in FIGURES:
        raise InputError(f"{name[:40]!r} has no figure; use {', '.join(FIGURES)}")
    return FIGURES[name]

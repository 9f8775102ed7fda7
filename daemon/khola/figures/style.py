"""What every figure shares."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from khola.core.errors import InputError

INK = "#1d2733"
MUTED = "#667383"
ACCENT = "#0b6e99"
WARNING = "#b3261e"
FORMATS = ("png", "pdf", "svg")


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")


def plain(text: str) -> str:
    """Names from outside stay text: Matplotlib would read dollar signs as mathematics."""
    return text.replace("$", r"\$")


def time_span(start: str, end: str) -> str:
    return f"{start[:16].replace('T', ' ')} to {end[:16].replace('T', ' ')} UTC"


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)


def message_figure(text: str) -> Figure:
    figure = new_figure(7, 1.6)
    figure.text(0.5, 0.5, plain(text), ha="center", va="center", color=MUTED, wrap=True)
    return figure


def add_scale_bar(axes: Axes, **style: Any) -> None:
    """For axes in kilometres: a round length near a fifth of their width."""
    target_km = abs(np.diff(axes.get_xlim())[0]) / 5
    decade_km = 10 ** np.floor(np.log10(target_km))
    length_km = max(step * decade_km for step in (1, 2, 5) if step * decade_km <= target_km)
    options = {"frameon": False, "size_vertical": target_km / 40, "pad": 0.6} | style
    axes.add_artist(AnchoredSizeBar(axes.transData, length_km, f"{length_km:g} km", "lower left", **options))


def check_format(path: Path) -> None:
    if path.suffix.lower().lstrip(".") not in FORMATS:
        raise InputError(f"-o {path}: not a figure format; end the name in .png, .pdf or .svg")


def save(figure: Figure, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=160, bbox_inches="tight")
    except OSError as error:
        raise InputError(f"-o {path}: {error.strerror}; choose a writable file") from None

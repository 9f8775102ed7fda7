"""What every figure shares."""

from datetime import UTC
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import ArrayLike, NDArray

from khola.core.times import DAY_NS, to_datetime
from khola.core.wording import round_length

INK = "#1d2733"
MUTED = "#667383"
ACCENT = "#0b6e99"
NO_DATA = "#d9dde2"
POSITIVE, NEGATIVE = "#c0392b", "#5b8fc9"
WARNING = "#b3261e"


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")


def plain(text: str) -> str:
    """Names from outside stay text: Matplotlib would read dollar signs as mathematics."""
    return text.replace("$", r"\$")


def time_span(start_ns: int, end_ns: int) -> str:
    return f"{to_datetime(start_ns):%Y-%m-%d %H:%M} to {to_datetime(end_ns):%Y-%m-%d %H:%M} UTC"


def add_titles(axes: Axes, title: str, facts: str) -> None:
    axes.set_title(plain(title), loc="left", weight="bold", fontsize=12, pad=20)
    axes.annotate(
        plain(facts),
        (0, 1),
        (0, 6),
        xycoords="axes fraction",
        textcoords="offset points",
        fontsize=9,
        color=MUTED,
    )


def add_heading(figure: Figure, title: str, facts: str) -> None:
    """The same over several columns of axes. The title's second line leaves room for the facts."""
    heading = figure.suptitle(plain(title) + "\n", x=0.01, ha="left", weight="bold", fontsize=12)
    style: dict[str, Any] = {
        "xycoords": heading,
        "textcoords": "offset points",
        "fontsize": 9,
        "color": MUTED,
    }
    figure.add_artist(Annotation(plain(facts), (0, 0), (0, 2), annotation_clip=False, **style))


def dates_of(times_ns: ArrayLike) -> NDArray[np.float64]:
    """Matplotlib's date numbers: days since 1970."""
    return np.asarray(times_ns, np.float64) / DAY_NS


def binned(
    times_ns: NDArray[np.int64], values: NDArray[np.floating], edges_ns: NDArray[np.int64]
) -> NDArray[np.float64]:
    """The mean of each column between each two edges, or NaN."""
    step = np.clip(np.searchsorted(edges_ns, times_ns, "right") - 1, 0, len(edges_ns) - 2)
    total, count = np.zeros((2, len(edges_ns) - 1, values.shape[1]))
    np.add.at(total, step, np.nan_to_num(values))
    np.add.at(count, step, ~np.isnan(values))
    return np.asarray(total / np.where(count > 0, count, np.nan))


def use_time_axis(axes: Axes) -> None:
    locator = AutoDateLocator(tz=UTC, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=UTC, show_offset=False))
    axes.set_xlabel("Time (UTC)")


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
    length_km = round_length(target_km)
    options = {"frameon": False, "size_vertical": target_km / 40, "pad": 0.6} | style
    axes.add_artist(AnchoredSizeBar(axes.transData, length_km, f"{length_km:g} km", "lower left", **options))

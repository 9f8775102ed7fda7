"""A channel's band power and spectrogram, or the whole network's power."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter
from numpy.typing import NDArray

from khola.core.codes import station_of
from khola.core.times import ceil_to
from khola.figures.style import NO_DATA, add_titles, message_figure, new_figure, tidy
from khola.figures.time_axes import binned, dates_of, time_span, use_time_axis
from khola.products.observatory import Observatory
from khola.products.power import requested_channels
from khola.products.power_task import MINUTE_NS, SPECTRUM_HZ, Levels, PowerTask
from khola.products.request import Request

_MOST_COLUMNS = 1200
_SQUARED_UNITS = {"velocity": "(m/s)²", "counts": "count²"}


def power(observatory: Observatory, request: Request) -> Figure:
    """For one station, its vertical channel in detail. Otherwise one band at every station."""
    task, span = PowerTask(observatory), request.span(observatory, MINUTE_NS)
    verticals_last = sorted(requested_channels(task, request), key=lambda channel: channel.endswith("Z"))
    levels = {channel: task.minutes(channel, span).in_one_unit() for channel in verticals_last}
    by_station = {station_of(channel): channel for channel in verticals_last if len(levels[channel].times_ns)}
    channels = sorted(by_station.values())
    if not channels:
        return message_figure("No power has been measured in this time.")
    start_ns = min(levels[c].times_ns[0] for c in channels)
    end_ns = max(levels[c].times_ns[-1] for c in channels) + MINUTE_NS
    if len(channels) > 1:
        return _network(task, {channel: levels[channel] for channel in channels}, int(start_ns), int(end_ns))
    return _channel(task, channels[0], levels[channels[0]], int(start_ns), int(end_ns))


def _edges_ns(start_ns: int, end_ns: int, finest_ns: int) -> NDArray[np.int64]:
    step_ns = ceil_to(max(1, (end_ns - start_ns) // _MOST_COLUMNS), finest_ns)
    return np.arange(start_ns - start_ns % finest_ns, end_ns + step_ns - 1, step_ns, dtype=np.int64)


def _binned(levels: Levels, edges_ns: NDArray[np.int64]) -> NDArray[np.float64]:
    return binned(levels.times_ns, levels.decibels, edges_ns)


def _finish(axes: Axes, edges_ns: NDArray[np.int64]) -> None:
    axes.set(facecolor=NO_DATA, xlim=dates_of(edges_ns[[0, -1]]))
    use_time_axis(axes)
    tidy(axes)


def _channel(task: PowerTask, channel: str, minutes: Levels, start_ns: int, end_ns: int) -> Figure:
    figure = new_figure(8, 5.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 3))
    edges_ns, unit = _edges_ns(start_ns, end_ns, MINUTE_NS), _SQUARED_UNITS[minutes.units]
    for (low_hz, high_hz), power_db in zip(task.bands_hz, _binned(minutes, edges_ns).T, strict=True):
        if not np.isnan(power_db).all():
            top.stairs(power_db, dates_of(edges_ns), baseline=None, lw=1, label=f"{low_hz:g}-{high_hz:g} Hz")
    top.set_ylabel(f"Power (dB re 1 {unit})")
    top.legend(
        fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0.2, handlelength=1
    )
    top.grid(alpha=0.25)
    tidy(top)
    add_titles(
        top,
        f"Power at {channel}",
        time_span(start_ns, end_ns) + "; no response" * (minutes.units == "counts"),
    )

    edges_ns = _edges_ns(start_ns, end_ns, task.window_ns)
    image = _binned(task.spectra(channel, (int(edges_ns[0]), int(edges_ns[-1]))).in_one_unit(), edges_ns).T
    if rows := int(np.isfinite(image).any(axis=1).sum()):
        edges_hz = SPECTRUM_HZ[0] * (SPECTRUM_HZ[1] / SPECTRUM_HZ[0]) ** (np.arange(rows + 1) - 0.5)
        mesh = bottom.pcolormesh(
            dates_of(edges_ns),
            edges_hz,
            image[:rows],
            clim=np.nanpercentile(image, [1, 99.9]),
            rasterized=True,
        )
        figure.colorbar(mesh, cax=bottom.inset_axes((1.02, 0, 0.025, 1)), label=f"dB re 1 {unit}/Hz")
        bottom.set(yscale="log", yticks=[tick for tick in (1, 2, 5, 10, 20, 50, 100) if tick <= edges_hz[-1]])
        bottom.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    bottom.set_ylabel("Frequency (Hz)")
    _finish(bottom, edges_ns)
    return figure


def _network(task: PowerTask, levels: dict[str, Levels], start_ns: int, end_ns: int) -> Figure:
    wanted_hz = task.observatory.settings.river.power_band_hz
    band = task.bands_hz.index(wanted_hz) if wanted_hz in task.bands_hz else 0
    edges_ns = _edges_ns(start_ns, end_ns, MINUTE_NS)
    image = np.array([_binned(each, edges_ns)[:, band] for each in levels.values()])
    measured = np.isfinite(image).any(axis=1)
    image[measured] -= np.nanmedian(image[measured], axis=1, keepdims=True)
    figure = new_figure(8, 2 + 0.2 * len(levels))
    axes = figure.subplots()
    top_db = max(6.0, float(np.percentile(np.abs(np.nan_to_num(image)), 99.5)))
    mesh = axes.pcolormesh(
        dates_of(edges_ns),
        np.arange(len(levels) + 1) - 0.5,
        image,
        cmap="RdBu_r",
        clim=(-top_db, top_db),
        rasterized=True,
    )
    figure.colorbar(mesh, label="dB from the channel's median")
    axes.set_yticks(range(len(levels)), list(levels))
    axes.invert_yaxis()
    add_titles(axes, "Power at {:g}-{:g} Hz".format(*task.bands_hz[band]), time_span(start_ns, end_ns))
    _finish(axes, edges_ns)
    return figure

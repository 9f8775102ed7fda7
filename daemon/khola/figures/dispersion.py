"""Dispersion: one pair's frequency-time picture, or the network's curves and SNR."""

import textwrap
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from khola.core.codes import station_of
from khola.core.times import parse_time
from khola.figures.style import (
    ACCENT,
    INK,
    MUTED,
    POSITIVE,
    WARNING,
    add_heading,
    message_figure,
    new_figure,
    tidy,
    time_span,
)
from khola.methods.dispersion import Sides
from khola.methods.dispersion.ridge import FilterBank
from khola.products import ccf, dispersion
from khola.products.dispersion_pairs import searched_periods_s
from khola.products.observatory import Observatory
from khola.products.product import Request, Row

KIND_COLORS = {"group": ACCENT, "phase": POSITIVE}

_ROUND_PERIODS_S = np.outer([0.01, 0.1, 1, 10, 100], [1, 1.5, 2, 3, 5, 7]).ravel()


def use_period_axis(axes: Axes, period_s: ArrayLike) -> None:
    shortest_s, longest_s = np.min(period_s) / 1.1, np.max(period_s) * 1.1
    ticks = _ROUND_PERIODS_S[(shortest_s <= _ROUND_PERIODS_S) & (longest_s >= _ROUND_PERIODS_S)]
    axes.set(xscale="log", xlabel="Period (s)", xlim=(shortest_s, longest_s))
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def draw(observatory: Observatory, request: Request) -> Figure:
    rows = dispersion.query(observatory, request)
    if not rows:
        return message_figure(
            f"Set {dispersion.correlation_task(observatory, request.name).name}"
            " has no correlations in this time."
        )
    if not (judged := [row for row in rows if row["side"]]):
        return message_figure(f"No dispersion is measured: {rows[0]['reason']}.")
    span = time_span(
        *(parse_time(edge(row[name] for row in rows), name) for edge, name in ((min, "start"), (max, "end")))
    )
    if len(rows) == 1 or len(request.stations) == 2:
        return _pair(observatory, request, max(judged, key=lambda row: row["windows"]), span)
    figure = new_figure(10, 6.6)
    panels = figure.subplot_mosaic("ab;cd", per_subplot_kw={"c": {"projection": "polar"}})
    for axes, kind in zip((panels["a"], panels["b"]), KIND_COLORS, strict=True):
        _draw_curves(axes, rows, kind)
    _draw_snr(panels["c"], panels["d"], judged, observatory.settings.dispersion.min_snr)
    add_heading(
        figure,
        "Dispersion between stations",
        f"{span}; {sum(not row['reason'] for row in rows)} of {len(rows)} pairs have picks",
    )
    return figure


def _draw_curves(axes: Axes, rows: list[Row], kind: str) -> None:
    period_s, velocity_km_s = (
        np.array(rows[0]["period_s"]),
        np.array([row[f"{kind}_km_s"] for row in rows], float),
    )
    lines = np.stack(np.broadcast_arrays(period_s, velocity_km_s), axis=-1)
    faint = float(np.clip(15 / len(rows), 0.03, 0.6))
    axes.add_collection(
        LineCollection(list(lines), colors=KIND_COLORS[kind], alpha=faint, linewidths=0.7, rasterized=True)
    )
    if (has := np.isfinite(velocity_km_s).any(axis=0)).any():
        axes.plot(
            period_s[has],
            np.nanmedian(velocity_km_s[:, has], axis=0),
            "o-",
            color=INK,
            markersize=3,
            label="Median",
        )
        axes.legend(frameon=False, fontsize=8)
    else:
        axes.text(0.5, 0.5, "No picks", transform=axes.transAxes, ha="center", color=MUTED)
    use_period_axis(axes, period_s)
    axes.set_ylabel(f"{kind.capitalize()} velocity (km/s)")
    tidy(axes)


def _draw_snr(rose: Axes, against: Axes, rows: list[Row], min_snr: float) -> None:
    """The positive side's waves come from behind the first station."""
    azimuth_rad, distance_km = (
        np.radians([row["azimuth_deg"] for row in rows]),
        [row["distance_km"] for row in rows],
    )
    snrs = [row[f"{side}_snr"] for side in ("positive", "negative") for row in rows]
    rose.plot(
        np.append(azimuth_rad + np.pi, azimuth_rad), snrs, ".", color=ACCENT, markersize=3, rasterized=True
    )
    rose.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 1.1 * max(*snrs, min_snr)))
    rose.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    rose.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    rose.tick_params(labelsize=8)
    rose.tick_params(axis="y", labelcolor=MUTED)
    rose.grid(alpha=0.4)
    rose.set_title("SNR of each side, by where its waves come from", fontsize=9)
    against.plot(distance_km, [row["snr"] for row in rows], ".", color=ACCENT, markersize=3, rasterized=True)
    against.axhline(min_snr, color=WARNING, linewidth=0.8, label="The least that is measured")
    against.set(xlabel="Distance (km)", ylabel="SNR of the side measured", ylim=(0, None))
    against.legend(frameon=False, fontsize=8)
    tidy(against)


def _pair(observatory: Observatory, request: Request, row: Row, span: str) -> Figure:
    task, settings = dispersion.correlation_task(observatory, request.name), observatory.settings.dispersion
    pair, distance_km = (row["first"], row["second"]), row["distance_km"]
    stack = ccf.pair_stacks(observatory, task, [request.span(observatory, task.window_ns)], pair.__eq__)[
        0
    ].mean
    bank = FilterBank(
        Sides(row["side"], 0, 0, 0, 0).fold(stack), task.settings.grid_hz, searched_periods_s(settings)
    )
    velocity_km_s = np.linspace(0.8 * settings.velocity_km_s[0], 1.1 * settings.velocity_km_s[1], 200)
    picture = np.array([np.interp(distance_km / velocity_km_s, bank.lag_s, each) for each in bank.envelopes])
    figure = new_figure(8, 6)
    above, axes = figure.subplots(2, height_ratios=(1, 3.5))
    above.plot(ccf.lags_s(task), stack, color=INK, linewidth=0.6)
    for sign in {"both": (1, -1), "positive": (1,), "negative": (-1,)}[row["side"]]:
        above.axvspan(
            *sign * distance_km / np.array(settings.velocity_km_s), color=ACCENT, alpha=0.15, linewidth=0
        )
    above.set(xlabel="Lag (s)", ylabel="Stack", yticks=[], xlim=ccf.lags_s(task)[[0, -1]])
    tidy(above)
    mesh = axes.pcolormesh(
        bank.period_s,
        velocity_km_s,
        picture.T / (picture.max(axis=1) + 1e-300),
        cmap="Greys",
        vmax=1.6,
        rasterized=True,
    )
    figure.colorbar(
        mesh,
        label="Envelope, over its peak at each period",
        boundaries=np.linspace(0, 1, 51),
        ticks=[0, 0.5, 1],
    )
    for kind, color in KIND_COLORS.items():
        picks = (np.array(row[f"{kind}_{name}"], float) for name in ("km_s", "sd_km_s"))
        axes.errorbar(
            row["period_s"],
            *picks,
            fmt="o-",
            color=color,
            markersize=4,
            markeredgecolor="white",
            label=kind.capitalize(),
        )
    use_period_axis(axes, searched_periods_s(settings))
    axes.set(ylabel="Velocity (km/s)", ylim=velocity_km_s[[0, -1]])
    axes.legend(loc="lower right", fontsize=8)
    facts = (
        f"{span}; {distance_km:.1f} km; SNR {row['snr']:.0f} on {row['side']}"
        f" side{'s' * (row['side'] == 'both')}"
    )
    add_heading(figure, "Dispersion: " + " to ".join(map(station_of, pair)), facts)
    if rejections := _rejections(row):
        figure.supxlabel(textwrap.fill(f"Rejected: {rejections}.", 120), color=MUTED, fontsize=8)
    return figure


def _rejections(row: Row) -> str:
    reasons = [
        group or (phase and f"for phase, {phase}")
        for group, phase in zip(row["group_reason"], row["phase_reason"], strict=True)
    ]
    spans = (
        (reason, [period_s for period_s, _ in own])
        for reason, own in groupby(zip(row["period_s"], reasons, strict=True), lambda each: each[1])
    )
    return "; ".join(
        f"{own[0]:g}{f'-{own[-1]:g}' * (len(own) > 1)} s, {reason}" for reason, own in spans if reason
    )

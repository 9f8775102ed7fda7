"""A depth-imaging run: its Moho map, a depth slice, or a section."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from khola.core.errors import InputError
from khola.figures.charts import Chart, panel_height_in
from khola.figures.sections import Line, add_station_depths, longest_line
from khola.figures.style import ACCENT, INK, NO_DATA, WARNING, add_heading, message_figure, new_figure, tidy
from khola.methods.imaging.moho import FAINTEST_RATIO
from khola.methods.tomography.grid import Floats
from khola.products.image import NO_RUN
from khola.products.image_results import ImageResult
from khola.products.observatory import Observatory
from khola.products.product import Request

_PANEL_IN, _SWATH_KM = 4.0, 10.0
_AMPLITUDE = "Amplitude, over the direct P"


def draw(observatory: Observatory, request: Request) -> Figure:
    if request.view.profile:
        return section(observatory, request)
    if (result := ImageResult.find(observatory.store, request.view.run)) is None:
        return message_figure(NO_RUN)
    return _moho_map(result) if request.view.depth_km is None else _slice(result, request.view.depth_km)


def _chart(axes: Axes, result: ImageResult) -> Chart:
    chart = Chart(axes, result.volume.grid)
    chart.mark_stations(*result.stations[:2])
    return chart


def _finish(figure: Figure, result: ImageResult, title: str, key: str) -> Figure:
    add_heading(figure, title, f"{result.caption}; {key}")
    if result.summary["reason"]:
        figure.supxlabel(f"Not reliable: {result.summary['reason']}.", color=WARNING, fontsize=9)
    return figure


def _colors(result: ImageResult) -> dict[str, Any]:
    """The Moho sets the scale, or the direct P would wash all else out."""
    peaks = result.surface("moho_amplitude")
    limit = float(np.nanpercentile(peaks, 90)) if np.isfinite(peaks).any() else 0.2
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def _without_faint(amplitude: Floats) -> Floats:
    return np.where(np.abs(amplitude) < FAINTEST_RATIO, 0, amplitude)


def _moho_map(result: ImageResult) -> Figure:
    grid, scores = result.volume.grid, np.array(result.summary["scores"], float)
    has_scores = bool(np.isfinite(scores).any())
    figure = new_figure(3 * _PANEL_IN + 2.5 * has_scores, panel_height_in(grid, _PANEL_IN) + 0.8)
    panels = figure.subplots(1, 3 + has_scores, width_ratios=[1, 1, 1] + [0.6] * has_scores)
    depths, errors, hits = (_chart(axes, result) for axes in panels[:3])
    depths.paint(result.surface("moho_km"), "Depth of the Moho", "km below sea level", cmap="viridis_r")
    doubted = (each[result.surface("could_be_multiple").ravel() == 1] for each in grid.geographic_deg)
    depths.axes.plot(*depths.project(*doubted), ".", color=WARNING, markersize=1.5)
    depths.add_scale_bar()
    errors.paint(
        result.surface("pick_sd_km"), "Its error, were the velocities right", "km", cmap="magma_r", vmin=0
    )
    depth_km = (
        np.nanmedian(result.surface("moho_km"))
        if result.summary["nodes"]
        else result.run.parameters["moho_km"]
    )
    traces = result.arrays["traces"][np.abs(result.volume.depth_km - depth_km).argmin()]
    hits.paint(traces, f"Hits and piercing points at {depth_km:.0f} km", "traces", cmap="Blues", vmin=0)
    hits.axes.plot(*hits.project(*result.piercing_deg), ".", color=INK, markersize=1, alpha=0.5)
    if has_scores:
        panels[3].plot(1 + np.arange(len(scores)), 100 * scores, "o-", color=ACCENT)
        panels[3].set(xlabel="Iteration", ylabel="Score (% of the direct P)")
        panels[3].xaxis.set_major_locator(MaxNLocator(integer=True))
        tidy(panels[3])
    return _finish(figure, result, "The Moho", "grey is unresolved, and red dots could be a multiple")


def _slice(result: ImageResult, depth_km: float) -> Figure:
    depths_km = result.volume.depth_km
    if not depths_km[0] <= depth_km <= depths_km[-1] + 1e-6:
        raise InputError(f"depth: run {result.run.id} reaches from {depths_km[0]:g} to {depths_km[-1]:g} km")
    level, figure = (
        np.abs(depths_km - depth_km).argmin(),
        new_figure(3 * _PANEL_IN, panel_height_in(result.volume.grid, _PANEL_IN) + 0.8),
    )
    image, hits, spread = (_chart(axes, result) for axes in figure.subplots(1, 3))
    image.paint(
        _without_faint(result.arrays["amplitude"][level]), "Converters", _AMPLITUDE, **_colors(result)
    )
    image.add_scale_bar()
    hits.paint(result.arrays["traces"][level], "Hits", "traces", cmap="Blues", vmin=0)
    spread.paint(
        result.arrays["azimuth_deg"][level],
        "Spread of back azimuths",
        "degrees",
        cmap="Greens",
        vmin=0,
        vmax=360,
    )
    return _finish(figure, result, f"The image at {depths_km[level]:g} km", "grey is unresolved")


def section(observatory: Observatory, request: Request) -> Figure:
    """Along the profile asked for, or else along the array."""
    if (result := ImageResult.find(observatory.store, request.view.run)) is None:
        return message_figure(NO_RUN)
    volume, figure = result.volume, new_figure(12, 5)
    latitude, longitude = volume.grid.geographic_deg
    reached = result.arrays["traces"].any(axis=0).ravel()
    line = (
        Line(request.view.profile)
        if request.view.profile
        else longest_line(latitude[reached], longitude[reached])
    )
    along_km, away_km = line.locate(latitude, longitude)
    edges_km, swath_km = (
        np.arange(0, line.along_km[-1] + 2 * volume.step_km, 1.5 * volume.step_km),
        max(_SWATH_KM, volume.step_km),
    )
    near = (away_km <= swath_km) & (along_km >= 0) & (along_km < edges_km[-1])

    def across(values: Floats) -> Floats:
        own = values.ravel()[near]
        total, count = (
            np.histogram(along_km[near], edges_km, weights=each)[0]
            for each in (np.nan_to_num(own), 1.0 * np.isfinite(own))
        )
        return np.asarray(total / np.where(count > 0, count, np.nan))

    axes, plan = figure.subplots(1, 2, width_ratios=(2.4, 1))
    middles_km, picture = (
        (edges_km[1:] + edges_km[:-1]) / 2,
        np.array(list(map(across, result.arrays["amplitude"]))),
    )
    mesh = axes.pcolormesh(
        middles_km, volume.depth_km, _without_faint(picture), rasterized=True, **_colors(result)
    )
    figure.colorbar(mesh, label=_AMPLITUDE, pad=0.01)
    moho_km, sd_km = across(result.surface("moho_km")), across(result.surface("moho_sd_km"))
    axes.plot(middles_km, moho_km, color=INK, linewidth=1.2, label="Moho, and its error")
    axes.plot(middles_km, np.column_stack([moho_km - sd_km, moho_km + sd_km]), ":", color=INK, linewidth=0.7)
    if (doubted := across(result.surface("could_be_multiple")) > 0.5).any():
        axes.plot(middles_km[doubted], moho_km[doubted], "x", color="gold", label="Could be a multiple")
    station_km, apart_km = line.locate(*result.stations[:2])
    axes.plot(
        station_km[apart_km <= 2 * swath_km],
        -result.stations[2][apart_km <= 2 * swath_km] / 1000,
        "^",
        color="white",
        markeredgecolor=INK,
    )
    axes.set(facecolor=NO_DATA, ylim=(volume.depth_km[-1], volume.depth_km[0] - 3))
    line.label(axes)
    given = result.inputs.arrays
    elevations_km = dict(zip(given["station"].tolist(), given["place"][:, 2] / 1000, strict=True))
    add_station_depths(axes, observatory, line, 2 * swath_km, elevations_km)
    (chart := _chart(plan, result)).paint(
        result.surface("moho_km"), "Depth of the Moho", "km", cmap="viridis_r"
    )
    line.draw_on(chart)
    return _finish(
        figure, result, "Converters along A-B", f"the mean within {swath_km:g} km; grey is unresolved"
    )

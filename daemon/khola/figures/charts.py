"""Maps on the nodes of a grid, right at any latitude and across the date line."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import ArrayLike

from khola.core.wording import round_length
from khola.figures.style import INK, NO_DATA
from khola.methods.tomography.grid import Floats, Grid, degrees_of, unit_vectors


class Chart:
    """Axes in degrees. Near a pole, where the grid is tilted, they are kilometres from its middle."""

    def __init__(self, axes: Axes, grid: Grid) -> None:
        self.axes, self.grid = axes, grid
        km_per_deg, is_tilted = grid.step_km / grid.step_deg, bool(grid.origin[0])
        self._scale, self._shift = (km_per_deg, 0.0) if is_tilted else (1.0, grid.origin[1])
        self._y, self._x = self._scale * grid.frame_deg[0], self._scale * grid.frame_deg[1] + self._shift
        cosine, half = float(np.cos(np.radians(grid.frame_deg[0].mean()))), self._scale * grid.step_deg / 2
        self._km_per_x = km_per_deg * cosine / self._scale
        axes.set(xlim=(self._x[0] - half, self._x[-1] + half), ylim=(self._y[0] - half, self._y[-1] + half))
        axes.set(aspect=1 / cosine, facecolor=NO_DATA)
        axes.tick_params(labelsize=8)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4))
        if is_tilted:
            axes.set_xlabel(f"km east of {grid.origin[0]:.1f}°, {grid.origin[1]:.1f}°", fontsize=8)
            axes.set_ylabel("km north", fontsize=8)
        else:
            axes.xaxis.set_major_formatter(lambda x, _: _bearing((x + 180) % 360 - 180, "EW"))
            axes.yaxis.set_major_formatter(lambda y, _: _bearing(y, "NS"))

    def project(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        north_deg, east_deg = degrees_of(self.grid.into_frame(unit_vectors(latitude, longitude)))
        return self._scale * east_deg + self._shift, self._scale * north_deg

    def paint(self, values: Floats, title: str, unit: str, **style: Any) -> QuadMesh:
        """NaN stays grey."""
        mesh = self.axes.pcolormesh(
            self._x, self._y, values.reshape(self.grid.shape), rasterized=True, **style
        )
        self.axes.set_title(title, loc="left", fontsize=9)
        bar = self.axes.figure.colorbar(mesh, cax=self.axes.inset_axes((1.02, 0, 0.04, 1)))
        bar.set_label(unit, fontsize=8)
        bar.ax.tick_params(labelsize=8)
        return mesh

    def mark_stations(self, latitude: ArrayLike, longitude: ArrayLike) -> None:
        x, y = np.unique(np.reshape(self.project(latitude, longitude), (2, -1)), axis=1)
        self.axes.scatter(
            x, y, min(22, 900 / len(x)), "white", marker="^", edgecolors=INK, linewidths=0.5, zorder=3
        )

    def add_scale_bar(self) -> None:
        length_km = round_length(np.ptp(self._x) * self._km_per_x / 5)
        style: dict[str, Any] = {
            "frameon": False,
            "size_vertical": np.ptp(self._y) / 150,
            "fontproperties": {"size": 8},
        }
        self.axes.add_artist(
            AnchoredSizeBar(
                self.axes.transData, length_km / self._km_per_x, f"{length_km:g} km", "lower left", **style
            )
        )


def panel_height_in(grid: Grid, width_in: float) -> float:
    """For a panel that holds a map, its labels and its colour bar."""
    return 0.65 + (width_in - 1.4) * float(
        np.clip(grid.shape[0] / grid.shape[1] / grid.cosines.mean(), 0.3, 1.5)
    )


def _bearing(degrees: float, sides: str) -> str:
    return f"{abs(round(degrees, 6)):g}°{sides[int(degrees < 0)]}"

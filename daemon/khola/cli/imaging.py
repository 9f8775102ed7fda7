"""Commands that image the crust."""

from pathlib import Path
from typing import Annotated

import typer

from khola.cli.options import Config, End, Json, Start
from khola.cli.running import observatory_for, order_of, present, run_now
from khola.core.errors import InputError

Outputs = Annotated[
    list[Path] | None,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Also write a .nc, .csv, .json, .png or .pdf file. May be repeated.",
    ),
]


def _number(text: str) -> object:
    return typer.Option(metavar="NUMBER", help=text)


def tomo(
    config: Config = None,
    table: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Paths from a table, and not from the store.")
    ] = None,
    start: Start = None,
    end: End = None,
    period: Annotated[
        list[float] | None, typer.Option(metavar="SECONDS", help="Only this period. May be repeated.")
    ] = None,
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="CODES", help="A station, or a pair like XF.A/XF.B. May be repeated."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="RAYS", help="straight, bent or, by default, both.")
    ] = None,
    grid_deg: Annotated[
        float | None, _number("The step between nodes; by default chosen from the paths.")
    ] = None,
    alpha: Annotated[
        float | None, _number("The weight on gradients, for straight rays; by default from the L-curve.")
    ] = None,
    smoothing: Annotated[float | None, _number("The weight on curvature, for bent rays; likewise.")] = None,
    damping: Annotated[
        float | None, _number("The weight on departures from the mean, for bent rays; likewise.")
    ] = None,
    max_resolution_km: Annotated[
        float | None, _number("Mask nodes that are resolved no better; by default 120.")
    ] = None,
    checker_deg: Annotated[
        float | None, _number("The checkerboard's squares; by default the usual resolution.")
    ] = None,
    output: Outputs = None,
    as_json: Json = False,
) -> None:
    """Map group and phase velocity at each period."""
    from khola.products.tomo_order import as_inputs
    from khola.readers.dispersion import read_paths

    if table and (start or end):
        raise InputError("--table: cannot go with --start or --end, which choose stacks; leave them out")
    weights = {"alpha": alpha, "smoothing": smoothing, "damping": damping}
    sizes = {"grid_deg": grid_deg, "max_resolution_km": max_resolution_km, "checker_deg": checker_deg}
    chosen = {"start": start, "end": end, "periods_s": period, "exclude": exclude, "method": method}
    order = order_of("tomo", {"periods_s": "--period"}, **chosen, **weights, **sizes)
    inputs = as_inputs(read_paths(table), {"source": table.name}) if table else None
    with observatory_for(config, table) as observatory:
        present(observatory, "tomo", run_now(observatory, order, inputs), output, as_json)

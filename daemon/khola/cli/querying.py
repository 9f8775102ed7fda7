"""Commands that read the store."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from khola.cli.options import Config, End, Json, Last, Name, Start, open_observatory
from khola.core.errors import InputError


def status(config: Config = None, as_json: Json = False) -> None:
    """Show the health of the daemon, its feeds, channels and jobs."""
    observatory = open_observatory(config)
    from khola.cli.printing import print_json
    from khola.cli.reports import print_status
    from khola.products.status import status

    (print_json if as_json else print_status)(status(observatory))


def show(
    what: Annotated[str, typer.Argument(metavar="WHAT", help="qc, ccf or river.")],
    config: Config = None,
    start: Start = None,
    end: End = None,
    last: Last = None,
    name: Name = None,
    as_json: Json = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Write CSV, with a line for each element of the arrays.")
    ] = False,
) -> None:
    """Show a product, by default over all stored data."""
    from khola.cli.printing import print_json, print_table
    from khola.products.catalog import find_product
    from khola.products.product import Request
    from khola.products.status import skipped_sets
    from khola.products.tabular import write_csv

    if as_json and as_csv:
        raise InputError("--json: cannot go with --csv; give one or the other")
    product, request = find_product(what), Request.parse(start, end, last, name)
    observatory = open_observatory(config)
    rows = product.query(observatory, request)
    if as_json:
        print_json(rows)
    elif as_csv:
        write_csv(rows, sys.stdout)
    elif rows:
        print_table(rows, product.columns)
    if not rows:
        print("; ".join([f"No {what} data in this time", *skipped_sets(observatory)]) + ".", file=sys.stderr)


def plot(
    what: Annotated[str, typer.Argument(metavar="WHAT", help="ccf or river.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf or .svg file.")
    ],
    config: Config = None,
    start: Start = None,
    end: End = None,
    last: Last = None,
    name: Name = None,
) -> None:
    """Draw a product, by default over all stored data."""
    from khola.figures import style
    from khola.figures.catalog import find_figure
    from khola.products.product import Request

    draw, request = find_figure(what), Request.parse(start, end, last, name)
    style.check_format(output)
    style.save(draw(open_observatory(config), request), output)
    print(f"Wrote {output}.")

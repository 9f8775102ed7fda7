"""What programs may rely on. Run this file to add new names to the list; none may ever leave it."""

import importlib
import inspect
import pkgutil
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import khola.methods
from khola.cli.main import app
from khola.config.settings import Settings
from khola.products import daemon_metrics
from khola.products.catalog import PRODUCTS
from khola.products.runs import Order
from khola.web.app import create_app

LISTED = Path(__file__).with_name("surface.txt")


def keys(model):
    for name, field in model.model_fields.items():
        inner = [
            each
            for each in (field.annotation, *get_args(field.annotation))
            if inspect.isclass(each) and issubclass(each, BaseModel)
        ]
        yield from (f"{name}.{key}" for key in keys(inner[0])) if inner else [name]


def exported():
    for found in pkgutil.iter_modules(khola.methods.__path__):
        package = importlib.import_module(f"khola.methods.{found.name}")
        for name in getattr(package, "__all__", []):
            value = getattr(package, name)
            has_arguments = inspect.isfunction(value) or inspect.isclass(value)
            yield (
                f"python {found.name}.{name}",
                list(inspect.signature(value).parameters) if has_arguments else [],
            )


def surface():
    """Each thing, and its parts: options, keys, parameters, fields or labels."""
    commands = typer.main.get_command(app).commands
    found = {
        f"command {name}": [flag for each in command.params for flag in each.opts + each.secondary_opts]
        for name, command in commands.items()
    }
    found |= {f"setting {key}": [] for key in keys(Settings)}
    found |= {
        f"run {get_args(order.model_fields['kind'].annotation)[0]}": list(order.model_fields)
        for order in get_args(Order)
    }
    for path, methods in create_app(None).openapi()["paths"].items():
        found |= {
            f"{method} {path}": [each["name"] for each in route.get("parameters", [])]
            for method, route in methods.items()
        }
    found |= {f"fields {product.name}": list(product.fields) for product in PRODUCTS}
    metrics = [*daemon_metrics.METRICS, *(metric for product in PRODUCTS for metric in product.metrics)]
    return found | {f"metric {metric.name}": list(metric.labels) for metric in metrics} | dict(exported())


def listed():
    return {
        name: parts.split()
        for name, _, parts in (line.partition(":") for line in LISTED.read_text().splitlines())
    }


def test_nothing_public_has_gone():
    now = surface()
    for name, parts in listed().items():
        assert name in now
        # Python's arguments may be given by position.
        assert (
            now[name][: len(parts)] == parts if name.startswith("python") else set(now[name]) >= set(parts)
        ), name


def test_everything_public_is_listed():
    assert surface() == listed(), "run `python tests/cli/test_surface.py`"


if __name__ == "__main__":
    test_nothing_public_has_gone()
    LISTED.write_text(
        "".join(f"{name}: {' '.join(parts)}".rstrip() + "\n" for name, parts in sorted(surface().items()))
    )

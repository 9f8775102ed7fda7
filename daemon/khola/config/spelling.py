"""Keys and choices in any letter case, respelt as the settings have them."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal, get_args, get_origin

from khola.config.correlation import DEFAULT_SETS
from khola.config.fields import Section
from khola.config.settings import Settings
from khola.core.errors import InputError


def respelt(values: dict[str, Any], source: str) -> dict[str, Any]:
    """The names of rivers, places, sets and the like are the user's own, and keep their case."""
    found: dict[str, Any] = _respelt(values, Settings, f"{source}: ")
    # [correlation.River] is a set of its own, but in [Correlation.River] the capitals are a habit.
    if "correlation" not in values and isinstance(sets := found.get("correlation"), dict):
        found["correlation"] = _rekeyed(sets, DEFAULT_SETS, f"{source}: correlation.")
    return found


def with_names_matched(values: dict[str, Any]) -> dict[str, Any]:
    """Spell each mention of a set, gauge or river as it was named."""
    river, flows, sites = (_table(values, key) for key in ("river", "flows", "sediment"))
    sets, places = [*_table(values, "correlation"), *DEFAULT_SETS], _table(flows, "places")
    mentions = [(_table(values, key), "correlation_set", sets) for key in ("river", "dispersion")]
    mentions += [(_table(sites, name), "gauge", [*_table(values, "gauge")]) for name in sites]
    mentions += [(_table(places, name), "river", [*_table(river, "lines")]) for name in places]
    for table, key, names in mentions:
        if key in table:
            table[key] = _as_in(names, table[key])
    return values


def _table(values: dict[str, Any], key: str) -> dict[str, Any]:
    return found if isinstance(found := values.get(key), dict) else {}


def _respelt(value: Any, annotation: Any, where: str) -> Any:
    if not isinstance(value, dict):
        return _as_in(_choices(annotation), value)
    if get_origin(annotation) is dict:
        inner = get_args(annotation)[1]
        return {name: _respelt(each, inner, f"{where}{name}.") for name, each in value.items()}
    if not (isinstance(annotation, type) and issubclass(annotation, Section)):
        return value
    fields = annotation.model_fields
    return {
        key: _respelt(each, fields[key].annotation, f"{where}{key}.") if key in fields else each
        for key, each in _rekeyed(value, fields, where).items()
    }


def _rekeyed(table: dict[str, Any], known: Iterable[str], where: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for given, value in table.items():
        if (key := _as_in(known, given)) in found:
            # [Gauge.a] and [gauge.b] are two tables of one section.
            earlier = found[key]
            if not (isinstance(earlier, dict) and isinstance(value, dict)) or earlier.keys() & value.keys():
                raise InputError(f"{where}{key}: given twice, in different letter case; remove one")
            value = earlier | value
        found[key] = value
    return found


def _choices(annotation: Any) -> Iterator[str]:
    for each in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _choices(each)
        elif isinstance(each, str):
            yield each


def _as_in(names: Iterable[str], given: Any) -> Any:
    fitting = [name for name in names if isinstance(given, str) and name.casefold() == given.casefold()]
    return fitting[0] if fitting and given not in fitting else given

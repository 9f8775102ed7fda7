"""What every reader of earthquakes returns, and the checks that they share."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from khola.core.errors import InputError

MAX_DEPTH_KM = 800.0
MIN_DEPTH_KM = -10.0

# An event of unknown type is usually an earthquake that nobody has labelled yet.
_USABLE_TYPE = re.compile(
    r"|.*(earthquake|explosion|blast).*|(induced|triggered).*|not reported|unknown|null|eq|ke|se|ex|nt|qb"
    r"|tectonic|teleseism(ic)?|regional|local|outside of network interest"
)


@dataclass(frozen=True)
class Event:
    time_ns: int
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float | None
    identifier: str | None = None
    updated_ns: int | None = None
    is_withdrawn: bool = False


class Catalogue(NamedTuple):
    events: list[Event]
    warnings: list[str]


@dataclass(frozen=True)
class Skipped:
    """An entry of another type, or one with a fault. Paging must still count it."""

    identifier: str | None
    time_ns: int | None
    fault: str | None = None


Entry = Event | Skipped


class Listing(NamedTuple):
    """All that one file or reply lists, in its order."""

    entries: list[Entry]
    notes: tuple[str, ...] = ()
    is_cut_off: bool = False


def catalogue_of(entries: Iterable[Entry]) -> Catalogue:
    catalogue = Catalogue([], [])
    for entry in entries:
        if isinstance(entry, Event):
            catalogue.events.append(entry)
        elif entry.fault:
            catalogue.warnings.append(f"skipped {entry.fault}")
    return catalogue


def withdraws(type_or_status: str) -> bool:
    return _words(type_or_status) in {"not existing", "deleted", "rejected", "withdrawn"}


def is_usable_type(event_type: str) -> bool:
    return _USABLE_TYPE.fullmatch(_words(event_type)) is not None


def _words(text: str) -> str:
    return text.strip().lower().replace("_", " ")


def checked_depth_km(depth_km: float, where: str) -> float:
    """A source above sea level is put at 0 km, where the Earth models begin."""
    if not MIN_DEPTH_KM <= depth_km <= MAX_DEPTH_KM:
        raise InputError(f"{where}: no earthquake is {depth_km:g} km deep; check the unit and the sign")
    return max(0.0, depth_km)


def checked_magnitude(magnitude: float | None, where: str) -> float | None:
    """Catalogues write -9.9, -999 or 99 for a magnitude that they lack."""
    if magnitude is None or magnitude <= -9 or magnitude >= 99:
        return None
    if not magnitude <= 10:
        raise InputError(f"{where}: no earthquake has magnitude {magnitude:g}; correct it or leave it out")
    return magnitude

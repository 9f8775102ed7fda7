"""The list of figures, and their files."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from khola.core.errors import InputError
from khola.figures import (
    ccf,
    clocks,
    crust,
    discharge,
    dispersion,
    findings,
    flows,
    history,
    image,
    invert,
    power,
    profiles,
    psd,
    qc,
    quality,
    receiver_functions,
    reflectors,
    river,
    sediment,
    tomo,
    tomo_checks,
)
from khola.figures.style import MUTED, plain
from khola.products.observatory import Observatory
from khola.products.request import Request

FIGURES: dict[str, Callable[[Observatory, Request], Figure]] = {
    "qc": qc.availability,
    "quality": quality.draw,
    "psd": psd.draw,
    "clocks": clocks.offsets,
    "dvv": clocks.velocity_changes,
    "findings": findings.timeline,
    "exclusions": findings.timeline,
    "ccf": ccf.record_section,
    "history": history.correlation_history,
    "river": river.coherence_map,
    "profiles": profiles.chainage_by_time,
    "power": power.power,
    "discharge": discharge.draw,
    "sediment": sediment.draw,
    "flows": flows.draw,
    "teleseisms": receiver_functions.earthquakes,
    "rf": receiver_functions.gathers,
    "crust": crust.draw,
    "reflectors": reflectors.draw,
    "dispersion": dispersion.draw,
    "tomo": tomo.draw,
    "curves": tomo_checks.curves,
    "residuals": tomo_checks.residuals,
    "invert": invert.draw,
    "section": invert.section,
    "image": image.draw,
    "converters": image.section,
}
# WebP is for pages: a third of the size of PNG, which counts on a radio link.
FORMATS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 200},
    "pdf": {"dpi": 200},
    "svg": {"dpi": 200},
    "webp": {"dpi": 130, "pil_kwargs": {"quality": 80}},
}


def render(observatory: Observatory, what: str, file_format: str, request: Request) -> bytes:
    if what not in FIGURES:
        raise InputError(f"{what[:40]!r} has no figure; use {', '.join(FIGURES)}")
    if file_format not in FORMATS:
        raise InputError(
            f"{file_format[:20]!r} is not a figure format; end the name in .png, .pdf, .svg or .webp"
        )
    figure = FIGURES[what](observatory, request)
    if site := observatory.settings.site.name:
        figure.text(0.995, 0, plain(site), ha="right", va="top", fontsize=8, color=MUTED)
    file = io.BytesIO()
    with warnings.catch_warnings():
        # A name in another script.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(file, format=file_format, bbox_inches="tight", **FORMATS[file_format])
    return file.getvalue()

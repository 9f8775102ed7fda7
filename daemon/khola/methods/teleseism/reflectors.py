"""The depth and Vp/Vs of a reflector, from 2p in vertical and 2s in radial autocorrelograms (Thapa 2021)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from khola.methods.surface_waves import LayeredModel
from khola.methods.teleseism.autocorrelation import Coda, Layers, Spectra
from khola.methods.teleseism.receiver_functions import REFERENCE_S_KM
from khola.methods.teleseism.reflections import Bounds, DepthRange, Reflection, Stack
from khola.methods.teleseism.troughs import FEWEST_EVENTS, Trough, conversion_source_s

# They overlap, so that no depth is on the edge of every range.
RANGES = (
    DepthRange("shallow", (2, 13), 35, (0.5, 3.5), (0.25, 0.90), (0.15, 0.45), (1.5, 3.0)),
    DepthRange("intermediate", (11, 30), 35, (0.5, 2.0), (0.10, 0.15), (0.05, 0.10), (1.5, 2.2)),
    DepthRange("deep", (25, 85), 70, (0.1, 1.0), (0.03, 0.10), (0.03, 0.10), (1.5, 2.1)),
)


@dataclass(frozen=True)
class Reflector:
    """Unknown numbers are NaN. `reason` says why the result is not reliable, and is None if it is."""

    vertical: Reflection | None
    radial: Reflection | None
    depth_km: float = math.nan
    depth_sd_km: float = math.nan
    vp_vs: float = math.nan
    vp_vs_sd: float = math.nan
    reason: str | None = None


def find_reflector(
    vertical: Sequence[Coda],
    radial: Sequence[Coda],
    depth_range: DepthRange,
    model: LayeredModel,
    velocity_sd_ratio: float = 0.05,
    reference_s_km: float = REFERENCE_S_KM,
) -> Reflector:
    """The strongest reflector in a range. Depth is from 2p, or from 2s if the vertical has few records."""

    def stack(codas: Sequence[Coda], speeds_km_s: tuple[float, ...], widths_hz: Bounds) -> Stack | None:
        layers = Layers(model.thickness_km, speeds_km_s)
        shortest_s = float(layers.delay_s(depth_range.depth_km[0], reference_s_km))
        spectra = Spectra.of(codas, depth_range.coda_s, shortest_s)
        return (
            Stack(spectra, depth_range, widths_hz, layers, reference_s_km) if len(spectra.amplitude) else None
        )

    z = stack(vertical, model.vp_km_s, depth_range.vertical_whitening_hz)
    r = stack(radial, model.vs_km_s, depth_range.radial_whitening_hz)
    lead = z if z and (z.events >= FEWEST_EVENTS or not r or r.events <= z.events) else r
    if lead is None:
        return Reflector(None, None, reason="there are no usable records")
    partner, name = (r, "vertical") if lead is z else (None, "radial")
    reason = lead.doubt(name)
    if not reason and lead is z and lead.level():
        reason = lead.doubt(name)
        if partner:  # The moveout of S is too small to measure, so it follows that of P.
            partner.move_out(lead.speed_ratio)
    paired = bool(not reason and partner and partner.pair_with(lead))
    if not reason and not paired:
        if source_s := conversion_source_s(lead.trial.linear(), lead.trough):
            reason = (
                f"the {name} trough may be a conversion from a deeper reflector, seen at {source_s:.1f} s"
            )
        elif partner and not partner.trough.doubt:
            delays = f"2p at {lead.trough.delay_s:.2f} s and 2s at {partner.trough.delay_s:.2f} s"
            reason = f"{delays} do not belong to one reflector"
    found = Reflector(z.reflection() if z else None, r.reflection() if r else None, reason=reason)
    if reason:
        return found
    depth_km, depth_sd_km = lead.depth_km(velocity_sd_ratio)
    vp_vs, vp_vs_sd = (
        _vp_vs(lead, partner.trough, velocity_sd_ratio) if partner and paired else (math.nan,) * 2
    )
    return replace(found, depth_km=depth_km, depth_sd_km=depth_sd_km, vp_vs=vp_vs, vp_vs_sd=vp_vs_sd)


def _vp_vs(vertical: Stack, s: Trough, velocity_sd_ratio: float) -> tuple[float, float]:
    """From 2s / 2p = q(Vs) / q(Vp). The model's Vp enters only through the angle of the ray."""
    p, cosine2 = vertical.trough, vertical.cosine() ** 2
    ratio2 = (s.delay_s / p.delay_s) ** 2
    vp_vs = math.sqrt(cosine2 * ratio2 + 1 - cosine2)
    from_picks = cosine2 * ratio2 * math.hypot(p.sd_s / p.delay_s, s.sd_s / s.delay_s)
    from_model = (ratio2 - 1) * (1 - cosine2) * velocity_sd_ratio
    return vp_vs, math.hypot(from_picks, from_model) / vp_vs

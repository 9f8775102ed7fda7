"""The depth and Vp/Vs of a reflector, from 2p in vertical and 2s in radial autocorrelograms (Thapa 2021)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from khola.methods.surface_waves import LayeredModel
from khola.methods.teleseism.autocorrelation import Coda, Gather, Layers, Spectra, autocorrelate
from khola.methods.teleseism.troughs import (
    FEWEST_EVENTS,
    Trough,
    conversion_source_s,
    moveout_speed_ratio,
    pick_trough,
    ringing_source_s,
)

_SPACINGS_PER_WIDTH = 1.5
# Enough for the trial stacks, which only choose the width and look for stronger reflections.
_TRIAL_EVENTS = 300
_BROAD_WHITENING_HZ, _BROAD_MUTE_S = 0.6, 0.5

_Bounds = tuple[float, float]


@dataclass(frozen=True)
class DepthRange:
    """Where to search, and how. Each pair is a lower and an upper bound."""

    name: str
    depth_km: _Bounds
    coda_s: float
    band_hz: _Bounds
    vertical_whitening_hz: _Bounds
    radial_whitening_hz: _Bounds
    vp_vs: _Bounds


# They overlap, so that no depth is on the edge of every range.
RANGES = (
    DepthRange("shallow", (2, 13), 35, (0.5, 3.5), (0.25, 0.90), (0.15, 0.45), (1.5, 3.0)),
    DepthRange("intermediate", (11, 30), 35, (0.5, 2.0), (0.10, 0.15), (0.05, 0.10), (1.5, 2.2)),
    DepthRange("deep", (25, 85), 70, (0.1, 1.0), (0.03, 0.10), (0.03, 0.10), (1.5, 2.1)),
)


@dataclass(frozen=True)
class Reflection:
    """One component. Lags and `delay_s` are at the reference ray parameter, and `vertical_delay_s` at zero.

    `traces` has a row for each usable record, as a share of its zero-lag peak, and zero beyond its reach.
    `moveout_speed_ratio` scales the model's speeds for the moveout: it is 1 unless the records refute them.
    """

    lag_s: NDArray[np.float64]
    traces: NDArray[np.float32]
    ray_parameter_s_km: NDArray[np.float64]
    linear: NDArray[np.float64]
    phase_weighted: NDArray[np.float64]
    whitening_hz: float
    resonance_spacing_hz: float
    delay_s: float
    delay_sd_s: float
    vertical_delay_s: float
    moveout_speed_ratio: float = 1.0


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
    reference_s_km: float = 0.0576,
) -> Reflector:
    """The strongest reflector in a range. Depth is from 2p, or from 2s if the vertical has few records."""

    def stack(codas: Sequence[Coda], speeds_km_s: tuple[float, ...], widths_hz: _Bounds) -> _Stack | None:
        layers = Layers(model.thickness_km, speeds_km_s)
        shortest_s = float(layers.delay_s(depth_range.depth_km[0], reference_s_km))
        spectra = Spectra.of(codas, depth_range.coda_s, shortest_s)
        return _Stack(spectra, depth_range, widths_hz, layers, reference_s_km) if len(spectra.amplitude) else None

    z = stack(vertical, model.vp_km_s, depth_range.vertical_whitening_hz)
    r = stack(radial, model.vs_km_s, depth_range.radial_whitening_hz)
    lead = z if z and (z.events >= FEWEST_EVENTS or not r or r.events <= z.events) else r
    if lead is None:
        return Reflector(None, None, reason="there are no usable records")
    partner, name = (r, "vertical") if lead is z else (None, "radial")
    reason = lead.doubt(name)
    if not reason and lead is z:  # The moveout of S is too small to measure, so it follows that of P.
        ratio = moveout_speed_ratio(lead.gather, lead.trough.delay_s, lead.layers, reference_s_km)
        for each in filter(None, (z, r) if ratio != 1 else ()):
            each.move_out(ratio)
        reason = lead.doubt(name) if lead.trough.doubt else None
    paired = bool(not reason and partner and partner.pair_with(lead))
    if not reason and not paired:
        if source_s := conversion_source_s(lead.trial.linear(), lead.trough):
            reason = f"the {name} trough may be a conversion from a deeper reflector, seen at {source_s:.1f} s"
        elif partner and not partner.trough.doubt:
            delays = f"2p at {lead.trough.delay_s:.2f} s and 2s at {partner.trough.delay_s:.2f} s"
            reason = f"{delays} do not belong to one reflector"
    found = Reflector(z.reflection() if z else None, r.reflection() if r else None, reason=reason)
    if reason:
        return found
    depth_km, depth_sd_km = lead.depth_km(velocity_sd_ratio)
    vp_vs, vp_vs_sd = _vp_vs(lead, partner.trough, velocity_sd_ratio) if partner and paired else (math.nan,) * 2
    return replace(found, depth_km=depth_km, depth_sd_km=depth_sd_km, vp_vs=vp_vs, vp_vs_sd=vp_vs_sd)


class _Stack:
    """One component in one range, and its trough."""

    def __init__(
        self, spectra: Spectra, depth_range: DepthRange, widths_hz: _Bounds, layers: Layers, reference_s_km: float
    ) -> None:
        self.spectra, self.range, self.reference_s_km = spectra, depth_range, reference_s_km
        self.model = self.layers = layers
        self.events, self.period_s = len(spectra.amplitude), 2 / sum(depth_range.band_hz)
        self.first_s, self.last_s = layers.delay_s(depth_range.depth_km, reference_s_km)
        self.trial = self._gather(spectra.thinned(_TRIAL_EVENTS), widths_hz[1], self.first_s / 2)
        # The stacked whitened spectrum is the transform of this stack: a trough at t is peaks 1/t apart.
        self.spacing_hz = 1 / pick_trough(self.trial, (self.first_s, self.last_s), self.period_s).delay_s
        wanted_hz = sum(widths_hz) / 2 if math.isnan(self.spacing_hz) else _SPACINGS_PER_WIDTH * self.spacing_hz
        self.whitening_hz = float(np.clip(wanted_hz, *widths_hz))
        self.move_out(1.0)

    def _gather(self, spectra: Spectra, whitening_hz: float, mute_s: float) -> Gather:
        return autocorrelate(spectra, whitening_hz, self.range.band_hz, mute_s, self.layers, self.reference_s_km)

    def move_out(self, speed_ratio: float) -> None:
        self.speed_ratio, self.layers = speed_ratio, self.model.scaled(speed_ratio)
        self.gather = self._gather(self.spectra, self.whitening_hz, self.first_s / 2)
        self.trough = pick_trough(self.gather, (self.first_s, self.last_s), self.period_s)

    def doubt(self, name: str) -> str | None:
        if self.events < FEWEST_EVENTS:
            return f"too few events: {self.events} of the {FEWEST_EVENTS} needed"
        if self.trough.doubt:
            return f"the {name} stack {self.trough.doubt}"
        broad = self._gather(self.spectra.thinned(_TRIAL_EVENTS), _BROAD_WHITENING_HZ, _BROAD_MUTE_S)
        if source_s := ringing_source_s(broad.linear(), self.trough.delay_s, self.period_s):
            return f"the {name} trough may be a multiple of a shallower reflection, at {source_s:.1f} s"
        return None

    def pair_with(self, vertical: "_Stack") -> bool:
        """Take the 2s that suits the vertical's 2p, unless another is over twice as strong."""
        cosine = vertical.cosine()
        first_s, last_s = (
            vertical.trough.delay_s * math.sqrt(ratio**2 - 1 + cosine**2) / cosine
            for ratio in self.range.vp_vs
        )
        partner = pick_trough(self.gather, (first_s, last_s), self.period_s)
        if partner.doubt or partner.strength < self.trough.strength / 2:
            return False
        self.trough, self.last_s = partner, max(self.last_s, last_s)
        return True

    def vertical_delay_s(self) -> float:
        return float(self.layers.delay_s(self.layers.depth_km(self.trough.delay_s, self.reference_s_km), 0))

    def cosine(self) -> float:
        """Of the reference ray's mean angle from the vertical, above the reflector."""
        return self.trough.delay_s / self.vertical_delay_s()

    def depth_km(self, velocity_sd_ratio: float) -> tuple[float, float]:
        """In the model as given. The error is (v dt + t dv) / 2, with dv at least what the moveout shows."""
        delay_s, sd_s = self.trough.delay_s, self.trough.sd_s
        depth_km, deeper_km = self.model.depth_km([delay_s, delay_s + sd_s], self.reference_s_km)
        # A faster model also tilts the ray, hence the cosine.
        ratio = max(velocity_sd_ratio, abs(self.speed_ratio - 1)) / self.cosine() ** 2
        return float(depth_km), float(deeper_km - depth_km + depth_km * ratio)

    def reflection(self) -> Reflection:
        shown = slice(int(np.searchsorted(self.gather.lag_s, 1.25 * self.last_s)))
        return Reflection(
            lag_s=self.gather.lag_s[shown],
            traces=self.gather.analytic.real[:, shown].copy(),
            ray_parameter_s_km=self.spectra.ray_parameter_s_km,
            linear=self.gather.linear()[shown],
            phase_weighted=self.gather.phase_weighted(lags=shown),
            whitening_hz=self.whitening_hz,
            resonance_spacing_hz=self.spacing_hz,
            delay_s=self.trough.delay_s,
            delay_sd_s=self.trough.sd_s,
            vertical_delay_s=self.vertical_delay_s(),
            moveout_speed_ratio=self.speed_ratio,
        )


def _vp_vs(vertical: _Stack, s: Trough, velocity_sd_ratio: float) -> tuple[float, float]:
    """From 2s / 2p = q(Vs) / q(Vp). The model's Vp enters only through the angle of the ray."""
    p, cosine2 = vertical.trough, vertical.cosine() ** 2
    ratio2 = (s.delay_s / p.delay_s) ** 2
    vp_vs = math.sqrt(cosine2 * ratio2 + 1 - cosine2)
    from_picks = cosine2 * ratio2 * math.hypot(p.sd_s / p.delay_s, s.sd_s / s.delay_s)
    from_model = (ratio2 - 1) * (1 - cosine2) * velocity_sd_ratio
    return vp_vs, math.hypot(from_picks, from_model) / vp_vs

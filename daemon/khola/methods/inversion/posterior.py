"""What the sampled models say."""

from dataclasses import asdict, dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv

from khola.methods.inversion.convergence import Sampling
from khola.methods.inversion.doubts import bounds_doubt, fit_doubt, sampling_doubt
from khola.methods.inversion.inputs import Curve, Floats, ReceiverStack
from khola.methods.inversion.likelihood import (
    DENSITY_LAW,
    GROUP,
    RECEIVER,
    ROTATED,
    Data,
    fill_layers,
    fill_whitener,
    misfit,
)
from khola.methods.inversion.moves import Bounds
from khola.methods.inversion.receiver import receiver_function, synthesis
from khola.methods.surface_waves.roots import WORK_SIZE, solve

_DEPTHS, _VS_BINS, _FITTED_MODELS = 141, 100, 400
_PERCENTILES = (5, 50, 95)


@dataclass(frozen=True)
class Posterior(Sampling):
    """`reason` says why the result is not reliable, and is None if nothing speaks against it.

    `interface_probability` is the chance of an interface nearer to that depth than to the next.
    `density` is per km/s, by depth and Vs bin. `layer_probability` goes by layers over the half-space.
    The fits are percentiles 5, 50 and 95 of the predictions, without noise, in the order of the data.
    The noises are the typical sizes inferred for the data's errors, and NaN without such data.
    `rotated_probability` is the chance that the receiver function is SV over P, and not radial.
    """

    depth_km: Floats
    vs_mean_km_s: Floats
    vs_sd_km_s: Floats
    vs_p05_km_s: Floats
    vs_p50_km_s: Floats
    vs_p95_km_s: Floats
    interface_probability: Floats
    vs_edges_km_s: Floats
    density: Floats
    layer_probability: Floats
    curve_fit_km_s: Floats
    receiver_fit: Floats
    curve_noise_km_s: float
    receiver_noise: float
    rotated_probability: float
    reason: str | None


def profiles(models: Floats, depth_km: Floats) -> Floats:
    """Vs by model and depth."""
    layer = (models[:, 0, 1:, None] <= depth_km).sum(axis=1)
    return np.take_along_axis(models[:, 1], layer, axis=1)


def summarise(
    models: Floats,
    nuisances: Floats,
    bounds: Bounds,
    data: Data,
    curve: Curve | None,
    receiver: ReceiverStack | None,
    sampling: Sampling,
) -> Posterior:
    depth_km = np.linspace(0, bounds.depth_km, _DEPTHS)
    edges_km_s = np.linspace(bounds.low_km_s, bounds.high_km_s, _VS_BINS + 1)
    vs = profiles(models, depth_km)
    shares = np.array([np.histogram(column, edges_km_s)[0] for column in vs.T]) / len(vs)
    is_interface = np.isfinite(models[:, 0, 1:])
    has_interface = np.zeros(vs.shape, bool)
    has_interface[
        np.nonzero(is_interface)[0], np.rint(models[:, 0, 1:][is_interface] / depth_km[1]).astype(int)
    ] = True
    some = slice(None, None, max(1, len(models) // _FITTED_MODELS))
    curve_fit, receiver_fit, errors = _fits(models[some], nuisances[some], bounds, data, receiver)
    curve_noise, receiver_noise = (
        float(np.sqrt(np.mean(part**2))) if len(part) else np.nan
        for part in np.split(errors, [data.starts[RECEIVER]])
    )
    low, median, high = np.percentile(vs, _PERCENTILES, axis=0)
    return Posterior(
        **asdict(sampling),
        depth_km=depth_km,
        vs_mean_km_s=vs.mean(axis=0),
        vs_sd_km_s=vs.std(axis=0),
        vs_p05_km_s=low,
        vs_p50_km_s=median,
        vs_p95_km_s=high,
        interface_probability=has_interface.mean(axis=0),
        vs_edges_km_s=edges_km_s,
        density=shares / np.diff(edges_km_s),
        layer_probability=np.bincount(is_interface.sum(axis=1), minlength=bounds.most) / len(models),
        curve_fit_km_s=curve_fit,
        receiver_fit=receiver_fit,
        curve_noise_km_s=curve_noise,
        receiver_noise=receiver_noise,
        rotated_probability=float(nuisances[:, ROTATED].mean()),
        reason=sampling_doubt(sampling)
        or bounds_doubt(shares, depth_km)
        or fit_doubt(data, curve, curve_fit, receiver_fit),
    )


def _fits(
    models: Floats, nuisances: Floats, bounds: Bounds, data: Data, receiver: ReceiverStack | None
) -> tuple[Floats, Floats, Floats]:
    """Percentiles of the predicted curve and receiver function, and the median error of each datum."""
    size, split = len(data.observed), data.starts[RECEIVER]
    layers, work, velocity = np.zeros((4, bounds.most)), np.zeros(WORK_SIZE), np.zeros((2, len(data.omega)))
    predicted, errors, whitener = np.zeros(size), np.zeros((len(models), size)), np.zeros((2, size))
    curves = np.zeros((len(models), split))
    traces = np.zeros((len(models), len(receiver.lag_s) if receiver else 0))
    every_lag = synthesis(receiver.lag_s, receiver.gaussian_width) if receiver else None
    for index, (top_km, vs_km_s) in enumerate(models):
        count = int(np.isfinite(top_km).sum())
        fill_layers(top_km, vs_km_s, count, bounds.vp_vs, nuisances[index, DENSITY_LAW], layers)
        solve(layers, count, data.omega, data.wants_group, velocity, work, 1e-7)
        predicted[:split] = velocity[(np.arange(split) >= data.starts[GROUP]).astype(int), data.lane[:split]]
        curves[index, data.source[:split]] = predicted[:split]
        if every_lag:
            receiver_function(
                layers,
                count,
                data.ray_parameter_s_km,
                nuisances[index, ROTATED] == 1,
                *every_lag,
                traces[index],
            )
            predicted[split:] = traces[index, data.source[split:]]
        for series in np.flatnonzero(np.diff(data.starts)).tolist():
            start, end = data.starts[series : series + 2]
            fill_whitener(data, series, nuisances[index, series], whitener)
            squares, scale = misfit(data.observed, predicted, whitener, start, end, series == RECEIVER)
            errors[index, start:end] = data.least_error[start:end] * _error_multiple(squares, end - start)
            traces[index] *= scale
    return (
        np.percentile(curves, _PERCENTILES, axis=0),
        np.percentile(traces, _PERCENTILES, axis=0),
        np.median(errors, axis=0),
    )


def _error_multiple(squares: float, count: int) -> float:
    """The median of the factor that the likelihood integrates out."""
    middle = gammaincinv(count / 2, gammainc(count / 2, squares / 2) / 2)
    return float(np.sqrt(squares / 2 / middle)) if middle > 0 else 1.0

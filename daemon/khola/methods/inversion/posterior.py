"""What the sampled models say, and whether to believe it."""

from dataclasses import asdict, dataclass

import numpy as np
from scipy.special import gammainc, gammaincinv

from khola.methods.inversion.convergence import LEAST_SAMPLES, MOST_RHAT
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
class Sampling:
    """`rhat` is the worst over depths and `effective_samples` the least. `steps` counts all walkers.

    Proposals are refused if the solver fails, or if they are `leaky_models`, which carry no trapped wave.
    """

    rhat: float
    effective_samples: float
    steps: int
    converged: bool
    solver_failures: int
    leaky_models: int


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
        reason=_sampling_doubt(sampling)
        or _bounds_doubt(shares, depth_km)
        or _fit_doubt(data, curve, curve_fit, receiver_fit),
    )


def _fits(
    models: Floats, nuisances: Floats, bounds: Bounds, data: Data, receiver: ReceiverStack | None
) -> tuple[Floats, Floats, Floats]:
    """Percentiles of the predicted curve and receiver function, and the median error of each datum."""
    size, split = len(data.observed), data.starts[RECEIVER]
    layers, work, velocity = np.zeros((4, bounds.most)), np.zeros(WORK_SIZE), np.zeros((2, len(data.omega)))
    predicted, errors, whitener = np.zeros(size), np.zeros((len(models), size)), np.zeros((2, size))
    curves, traces = (
        np.zeros((len(models), split)),
        np.zeros((len(models), len(receiver.lag_s) if receiver else 0)),
    )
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


def _sampling_doubt(sampling: Sampling) -> str | None:
    if not sampling.rhat <= MOST_RHAT:
        return f"the chains still disagree (R-hat {sampling.rhat:.2f}, over {MOST_RHAT})"
    if not sampling.converged:
        return f"too few effective samples ({int(sampling.effective_samples)}, under {LEAST_SAMPLES})"
    if sampling.solver_failures > 0.001 * sampling.steps:
        return f"the solver failed on {sampling.solver_failures} models"
    return None


def _bounds_doubt(shares: Floats, depth_km: Floats) -> str | None:
    """A third of the models in the outer twentieth of the range is seven times what the prior puts there."""
    edge = _VS_BINS // 20
    for side, outer in (("lower", shares[:, :edge].sum(axis=1)), ("upper", shares[:, -edge:].sum(axis=1))):
        if outer.max() > 1 / 3:
            return (
                f"the posterior presses on the prior's {side} Vs bound at {depth_km[outer.argmax()]:.3g} km"
            )
    return None


def _fit_doubt(data: Data, curve: Curve | None, curve_fit_km_s: Floats, receiver_fit: Floats) -> str | None:
    split = data.starts[RECEIVER]
    if curve is not None:
        residual = curve_fit_km_s[1, data.source[:split]] - data.observed[:split]
        ratio = np.sqrt(np.mean((residual / data.observed[:split]) ** 2))
        if ratio > 0.05 and np.mean((residual / data.least_error[:split]) ** 2) > 2**2:
            return f"the fit is poor (the curve is missed by {100 * ratio:.0f} %)"
    if receiver_fit.size:
        residual = receiver_fit[1, data.source[split:]] - data.observed[split:]
        explained = 1 - np.sum(residual**2) / np.sum(data.observed[split:] ** 2)
        if explained < 0.7:
            return f"the fit is poor ({100 * max(explained, 0):.0f} % of the receiver function is explained)"
    return None

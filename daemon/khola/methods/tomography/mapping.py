"""One period's map, by straight or by bent rays. The unknown is slowness relative to the paths' mean."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from khola.methods.tomography import appraisal
from khola.methods.tomography.bending import bent_rays
from khola.methods.tomography.grid import Floats, Grid
from khola.methods.tomography.paths import Paths, great_circles
from khola.methods.tomography.regularization import LCurve, System

_OUTLIER_SD, _GROSS_SD, _LEAST_SD_RATIO = 3.5, 6.0, 0.002
_LEAST_GAIN_RATIO = 0.97
_LEAST_CHECKER_RATIO = 0.05
_BENDINGS = 4
# The corners of one cell. Fewer show no pattern, and pass the mask by chance along a crooked line.
_FEWEST_NODES = 4
_SLOWNESS_LIMITS = (0.2, 5.0)


@dataclass(frozen=True)
class VelocityMap:
    """Arrays by node, but for `kept` and the residuals, which are by path: observed less predicted time.

    `weights` are those of the penalties, by name. `checker` is what is recovered of squares of 1 and -1,
    `checker_steps` wide, as strong as the map's own anomalies and with noise like its residuals.
    `is_uniform` says that one velocity predicts the paths as well. With a `reason`, nothing is `resolved`.
    """

    mean_km_s: float
    velocity_km_s: Floats
    sd_km_s: Floats
    resolution_km: Floats
    ray_density: Floats
    resolved: NDArray[np.bool_]
    kept: NDArray[np.bool_]
    residual_before_s: Floats
    residual_after_s: Floats
    variance_reduction: float
    weights: dict[str, float]
    l_curves: dict[str, LCurve]
    checker: Floats
    checker_steps: int
    checker_correlation: float
    is_uniform: bool
    reason: str | None


class _Problem:
    def __init__(self, grid: Grid, paths: Paths, longest_km: float, checker_steps: int | None) -> None:
        if reason := paths.why_unfit():
            raise ValueError(reason)
        self.grid, self.paths, self.longest_km, self.checker_steps = grid, paths, longest_km, checker_steps
        self.kernel, self.weights = great_circles(grid, paths), paths.weights
        self.keep(_is_inlier(1 - np.median(paths.velocity_km_s) / paths.velocity_km_s, _GROSS_SD))

    def keep(self, kept: NDArray[np.bool_]) -> None:
        self.kept = kept
        self.mean_km_s = 1 / float(np.average(1 / self.paths.velocity_km_s[kept], weights=self.weights[kept]))
        self.times = self.mean_km_s / self.paths.velocity_km_s

    def system(self) -> System:
        kernel = self.kernel[self.kept]
        return System(kernel, self.times[self.kept] - kernel.sum(axis=1), self.weights[self.kept])

    def residuals(self, model: Floats) -> Floats:
        return np.asarray(self.times - self.kernel @ (1 + model))

    def reject_outliers(self, penalty: scipy.sparse.csr_array) -> None:
        """Every path is judged afresh each time, so one that was only dragged off by another comes back."""
        for _ in range(3):
            self.keep(
                _is_inlier(self.residuals(self.system().solve(penalty)) * np.sqrt(self.weights), _OUTLIER_SD)
            )

    def finish(
        self, penalty: scipy.sparse.csr_array, weights: dict[str, float], curves: dict[str, LCurve]
    ) -> VelocityMap:
        grid, system, paths = self.grid, self.system(), self.paths.only(self.kept)
        inverse = scipy.linalg.inv(system.normal + penalty, assume_a="pos")
        model, averaging = inverse @ system.projected, inverse @ system.normal
        before, after = self.times - 1, self.residuals(model)
        uniform, misfit = (float(system.weights @ each[self.kept] ** 2) for each in (before, after))
        freedom = max(1.0, len(paths) - float(np.trace(averaging)))
        length_km = appraisal.resolution_km(grid, averaging)
        sound = appraisal.is_resolved(grid, paths, system.kernel, averaging, length_km)
        sound &= (1 + model > _SLOWNESS_LIMITS[0]) & (1 + model < _SLOWNESS_LIMITS[1])
        resolved = sound & (length_km <= self.longest_km)
        reason = paths.why_unfit() or _why_masked(length_km[sound], self.longest_km)
        resolved &= reason is None

        steps, checker, correlation = self._checkerboard(
            system, inverse, model, resolved, length_km, misfit / freedom
        )
        velocity_km_s = self.mean_km_s / (1 + model).clip(*_SLOWNESS_LIMITS)
        to_s = self.paths.length_km / self.mean_km_s
        return VelocityMap(
            mean_km_s=self.mean_km_s,
            velocity_km_s=velocity_km_s,
            # The penalty is read as a prior, so that what smoothing hides is part of the error.
            sd_km_s=np.sqrt(misfit / freedom * inverse.diagonal()) * velocity_km_s**2 / self.mean_km_s,
            resolution_km=length_km,
            ray_density=appraisal.ray_density(grid, paths, system.kernel),
            resolved=resolved,
            kept=self.kept,
            residual_before_s=before * to_s,
            residual_after_s=after * to_s,
            variance_reduction=max(0, 1 - misfit / uniform) if uniform > 1e-18 else 0,
            weights=weights,
            l_curves=curves,
            checker=checker,
            checker_steps=steps,
            checker_correlation=correlation,
            # By generalised cross-validation.
            is_uniform=bool(
                misfit / freedom**2 >= _LEAST_GAIN_RATIO * uniform / (len(paths) - 1) ** 2 - 1e-18
            ),
            reason=reason,
        )

    def _checkerboard(
        self,
        system: System,
        inverse: Floats,
        model: Floats,
        resolved: NDArray[np.bool_],
        length_km: Floats,
        variance: float,
    ) -> tuple[int, Floats, float]:
        """The squares' width in steps, what is recovered of them, and how the two correlate."""
        grid, shown = self.grid, resolved if resolved.any() else np.ones(self.grid.size, bool)
        usual_steps = np.clip(round(np.median(length_km[shown]) / grid.step_km), 2, max(grid.shape) / 2)
        steps = self.checker_steps or int(usual_steps)
        strength = max(_LEAST_CHECKER_RATIO, float(model[shown].std()))
        squares = strength * appraisal.checkerboard(grid, steps)
        noise = np.random.default_rng(0).normal(0, np.sqrt(variance / system.weights))
        recovered = inverse @ replace(system, data=system.kernel @ squares + noise).projected
        has_both = resolved.sum() > 3 and np.ptp(squares[resolved]) > 0
        correlation = float(np.corrcoef(squares[resolved], recovered[resolved])[0, 1]) if has_both else np.nan
        return steps, recovered / strength, correlation


def _why_masked(length_km: Floats, longest_km: float) -> str | None:
    """From the resolution of the nodes that pass every other test."""
    if len(length_km) < _FEWEST_NODES:
        return f"under {_FEWEST_NODES} nodes are resolved, as too few rays cross"
    if (length_km <= longest_km).sum() < _FEWEST_NODES:
        usual = f"the resolution is about {np.median(length_km):.0f} km"
        return f"{usual}, and the limit is {longest_km:g} km; raise --max-resolution-km"
    return None


def _is_inlier(values: Floats, deviations: float) -> NDArray[np.bool_]:
    apart = np.abs(values - np.median(values))
    return np.asarray(apart <= deviations * max(1.4826 * float(np.median(apart)), _LEAST_SD_RATIO))


def map_straight_rays(
    grid: Grid,
    paths: Paths,
    alpha: float | None = None,
    longest_km: float = 120,
    checker_steps: int | None = None,
) -> VelocityMap:
    """Minimise relative misfit plus alpha times the integral of |grad m|^2 (Yanovskaya and Ditmar 1990).

    Without `alpha` it comes from the L-curve. Nodes resolved no better than `longest_km` are masked.
    The checkerboard is by default as fine as the usual resolution.
    """
    problem, gradient = _Problem(grid, paths, longest_km, checker_steps), grid.gradient_energy()
    problem.reject_outliers(gradient * (alpha or problem.system().l_curve(gradient).weight))
    curves = {} if alpha else {"alpha": problem.system().l_curve(gradient)}
    alpha = alpha or curves["alpha"].weight
    return problem.finish(gradient * alpha, {"alpha": alpha}, curves)


def map_bent_rays(
    grid: Grid,
    paths: Paths,
    smoothing: float | None = None,
    damping: float | None = None,
    longest_km: float = 120,
    checker_steps: int | None = None,
    advance: Callable[[float], object] = lambda _: None,
) -> VelocityMap:
    """Penalise curvature and departure from the mean, and trace the rays anew through each map.

    Weights that are not given come from L-curves on straight rays: first the smoothing, and then the damping.
    """
    problem, curves = _Problem(grid, paths, longest_km, checker_steps), dict[str, LCurve]()
    curvature, size = grid.curvature_energy(), scipy.sparse.csr_array(scipy.sparse.diags_array(grid.cosines))
    straight = problem.kernel
    problem.reject_outliers(curvature * (smoothing or problem.system().l_curve(curvature).weight))
    if not smoothing:
        smoothing = curves.setdefault("smoothing", problem.system().l_curve(curvature)).weight
    if damping is None:
        damping = curves.setdefault("damping", problem.system().l_curve(size, curvature * smoothing)).weight
    penalty = curvature * smoothing + size * damping
    model = problem.system().solve(penalty)
    for turn in range(_BENDINGS):
        advance((1 + turn) / (1 + _BENDINGS))
        problem.kernel = bent_rays(grid, paths, straight, (1 + model).clip(*_SLOWNESS_LIMITS))
        # Half steps keep rays from flipping between two ways round an anomaly.
        model = (model + problem.system().solve(penalty)) / 2
    problem.reject_outliers(penalty)
    return problem.finish(penalty, {"smoothing": smoothing, "damping": damping}, curves)

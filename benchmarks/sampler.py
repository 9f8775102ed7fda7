"""The sampler on simulated curves. Name the studies to run: speed, calibration, crusts, thapa."""

from harness import heading

# isort: split
import sys
import time

import bayesbay
import disba
import numpy as np

from khola.methods.inversion import Curve, Posterior, Prior, invert
from khola.methods.inversion.convergence import diagnose
from khola.methods.inversion.likelihood import fill_layers
from khola.methods.surface_waves import LayeredModel, rayleigh_velocities

PERIOD_S = np.geomspace(3, 35, 20)
NORMAL = np.array([0, 3, 12, 25, 35, 50.0]), np.array([2.6, 3.2, 3.5, 3.7, 3.9, 4.5])
SLOW = NORMAL[0], np.array([2.6, 3.2, 3.6, 3.1, 3.9, 4.5])
TRUTHS = 50


def observe(
    top_km: np.ndarray, vs: np.ndarray, rng: np.random.Generator, noise: float = 0.02
) -> Curve | None:
    """Phase and group velocity, with unstated errors correlated over 0.15 in log period. None if leaky."""
    layers = np.zeros((4, len(vs)))
    fill_layers(top_km, vs, len(vs), 1.732, rng.random(), layers)
    velocity = np.array(
        rayleigh_velocities(LayeredModel(*map(tuple, layers), *[(1,) * len(vs)] * 2), PERIOD_S)
    )
    if np.isnan(velocity).any():
        return None
    correlation = np.exp(-np.abs(np.log(PERIOD_S[:, None] / PERIOD_S)) / 0.15)
    velocity *= 1 + noise * rng.standard_normal(velocity.shape) @ np.linalg.cholesky(correlation).T
    return Curve(np.tile(PERIOD_S, 2), np.repeat([False, True], 20), velocity.ravel(), np.full(40, np.nan))


def part(curve: Curve, chosen: np.ndarray) -> Curve:
    return Curve(*(values[chosen] for values in vars(curve).values()))


def truth_at(posterior: Posterior, top_km: np.ndarray, vs: np.ndarray) -> np.ndarray:
    return vs[np.searchsorted(top_km, posterior.depth_km, "right") - 1]


def peer_chains(curve: Curve, steps: int) -> np.ndarray:
    """bayesbay with disba: Vs by chain, draw and depth. Its errors are of unknown size, but independent."""
    vs = bayesbay.prior.UniformPrior("vs", *Prior().vs_bounds_km_s(curve), perturb_std=0.15)
    cells = bayesbay.discretization.Voronoi1D(
        "cells", 0, 70, 5, n_dimensions_min=2, n_dimensions_max=36, parameters=[vs]
    )
    vs.set_custom_initialize(lambda _, positions: np.sort(np.random.uniform(2.5, 4.5, len(positions))))  # noqa: NPY002

    def forward(state: bayesbay.State) -> np.ndarray:
        speeds = state["cells"]["vs"]
        layers = (
            cells.compute_cell_extents(state["cells"]["discretization"]),
            1.732 * speeds,
            speeds,
            0.77 + 0.554 * speeds,
        )
        kinds = disba.PhaseDispersion, disba.GroupDispersion
        return np.concatenate([kind(*layers)(PERIOD_S).velocity for kind in kinds]).reshape(40)

    target = bayesbay.likelihood.Target(
        "curve", curve.velocity_km_s, std_min=0.015, std_max=0.5, std_perturb_std=0.01
    )
    inversion = bayesbay.BayesianInversion(
        bayesbay.parameterization.Parameterization(cells),
        bayesbay.likelihood.LogLikelihood([target], [forward]),
        n_chains=4,
    )
    inversion.run(
        n_iterations=steps // 4,
        burnin_iterations=steps // 16,
        save_every=10,
        verbose=False,
        parallel_config={"n_jobs": 1},
    )
    results, depth_km = inversion.get_results(), 70 * np.linspace(0.02, 1, 36) ** 1.5
    models = zip(results["cells.discretization"], results["cells.vs"], strict=True)
    return np.reshape([v[np.abs(z[:, None] - depth_km).argmin(axis=0)] for z, v in models], (4, -1, 36))


def speed() -> None:
    curve, steps = observe(*SLOW, np.random.default_rng(0)), 16_000
    invert(curve, max_steps=20_000), peer_chains(curve, 160)
    started_s = time.process_time()
    rhat, samples = diagnose(peer_chains(curve, steps))
    theirs_s = time.process_time() - started_s
    ours = invert(curve)
    ours_s = time.process_time() - started_s - theirs_s
    print(
        f"bayesbay: {steps / theirs_s:.0f} steps/s, {samples / theirs_s:.2f} effective samples/s,",
        f"R-hat {rhat:.2f} after {theirs_s:.0f} s",
    )
    print(
        f"Khola: {ours.steps / ours_s:.0f} steps/s,",
        f"{ours.effective_samples / ours_s:.1f} effective samples/s,",
        f"R-hat {ours.rhat:.2f} after {ours_s:.0f} s",
    )
    print(
        f"{ours.steps / ours_s / (steps / theirs_s):.0f} times the steps;",
        f"the solver failed on {ours.solver_failures} of {ours.steps}",
    )


def coverage(draw_truth, prior: Prior, max_steps: int) -> None:
    rng, held, converged = np.random.default_rng(0), [], 0
    while len(held) < TRUTHS:
        top_km, vs = draw_truth(rng)
        if curve := observe(top_km, vs, rng):
            posterior = invert(curve, prior, seed=len(held), max_steps=max_steps)
            truth = truth_at(posterior, top_km, vs)
            held.append(np.mean((posterior.vs_p05_km_s <= truth) & (truth <= posterior.vs_p95_km_s)))
            converged += posterior.converged
            print(f"  {len(held)}: {held[-1]:.2f} at R-hat {posterior.rhat:.2f}", file=sys.stderr)
    print(
        f"The 90 % band holds the truth at {100 * np.mean(held):.1f}",
        f"+- {100 * np.std(held) / TRUTHS**0.5:.1f} % of depths;",
        end=" ",
    )
    print(f"{converged} of {TRUTHS} converged within {max_steps} steps")


def calibration() -> None:
    """Truths drawn from the prior, for which an exact sampler gives 90 %."""

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        layers = rng.integers(1, 36)
        return np.sort([0, *rng.uniform(0, 70, layers)]), rng.uniform(2.5, 4.8, layers + 1)

    coverage(draw, Prior((2.5, 4.8)), 400_000)


def crusts() -> None:
    """Truths unlike the default prior: Vs rises in small steps to a Moho, and half have a slow layer."""

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        layers, moho_km = rng.integers(2, 9), rng.uniform(25, 60)
        top_km = np.sort([0, *moho_km * rng.random(layers - 1) ** 1.5, moho_km])
        vs = np.array(
            [rng.uniform(2.2, 3.2), *np.sort(rng.uniform(3.1, 4.0, layers - 1)), rng.uniform(4.3, 4.7)]
        )
        vs[rng.integers(1, layers)] *= rng.choice([1, 0.88])
        return top_km, vs

    coverage(draw, Prior(), 500_000)


def thapa() -> None:
    """Means over four draws of 2 % noise."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(4):
        curve = observe(*SLOW, rng)
        cases = {
            "both": (curve, SLOW),
            "phase alone": (part(curve, ~curve.is_group), SLOW),
            "group alone": (part(curve, curve.is_group), SLOW),
            "both from 5 s": (part(curve, curve.period_s >= 5), SLOW),
            "no slow layer": (observe(*NORMAL, rng), NORMAL),
        }
        for data, model in cases.values():
            posterior = invert(data, Prior((1.5, 5.0)), max_steps=1_000_000)
            z, mean, sd = posterior.depth_km, posterior.vs_mean_km_s, posterior.vs_sd_km_s
            error = (mean - truth_at(posterior, *model))[z <= 60]
            dip = mean[(z >= 12) & (z < 22)].mean() - mean[(z >= 25) & (z < 35)].mean()
            rows.append([np.sqrt(np.mean(error**2)), sd[z <= 60].mean(), sd[z <= 5].mean(), dip])
    print(
        "km/s: RMS error to 60 km, deviation to 60 and to 5 km, fall from 12-22 to 25-35 km (and each draw's)"
    )
    for name, values in zip(cases, np.reshape(rows, (4, len(cases), 4)).swapaxes(0, 1), strict=True):
        print(f"  {name:14}", values.mean(axis=0).round(3), values[:, 3].round(2))


if __name__ == "__main__":
    heading(__doc__)
    for study in (speed, calibration, crusts, thapa):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"\n{study.__name__}")
            study()

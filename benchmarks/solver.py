"""The Rayleigh solver on 1,000 simulated crusts, half with slow layers, beside disba."""

from harness import cpu_seconds, heading

# isort: split
import disba
import numpy as np

from khola.methods.surface_waves import LayeredModel, rayleigh_mode, rayleigh_velocities

PERIOD_S = np.geomspace(3, 40, 20)
CRUSTS = 1000


def random_crust(rng: np.random.Generator, slow: bool) -> LayeredModel:
    count = rng.integers(3, 21)
    thickness_km = np.diff([0, *np.sort(rng.uniform(0, 70, count - 1)), 70])
    vs = np.append(np.sort(rng.uniform(1.8, 4.4, count - 1)), rng.uniform(4.4, 4.8))
    if slow:
        vs[rng.integers(1, count - 1, 2)] *= rng.uniform(0.6, 0.9, 2)
    return LayeredModel(*map(tuple, (thickness_km, 1.732 * vs, vs, 770 + 554 * vs, 1 + 0 * vs, 1 + 0 * vs)))


def peer(model: LayeredModel, step_km_s: float = 0.005, period_step: float = 0.025) -> np.ndarray:
    layers = np.array(
        [model.thickness_km, model.vp_km_s, model.vs_km_s, np.divide(model.density_kg_m3, 1000)]
    )
    result = np.full((2, len(PERIOD_S)), np.nan)
    solvers = (
        disba.PhaseDispersion(*layers, dc=step_km_s),
        disba.GroupDispersion(*layers, dc=step_km_s, dt=period_step),
    )
    for row, solver in zip(result, solvers, strict=True):
        try:
            curve = solver(PERIOD_S)
        except disba.DispersionError:
            continue
        row[np.isin(PERIOD_S, curve.period)] = curve.velocity
    return result


def main() -> None:
    rng = np.random.default_rng(0)
    models = [random_crust(rng, index % 2 == 1) for index in range(CRUSTS)]
    ours = np.array([rayleigh_velocities(model, PERIOD_S) for model in models])
    print(f"Velocities not found: {np.isnan(ours).sum()} of {ours.size}")
    for label, steps in (("its defaults", ()), ("a period step of 0.5 %", (0.005, 0.005))):
        theirs = np.array([peer(model, *steps) for model in models])
        error = np.abs(ours / theirs - 1)
        outside = ~(error <= np.array([[0.001], [0.005]]))
        print(f"disba with {label}: median difference {np.nanmedian(error, axis=(0, 2))} (phase, group),")
        print(f"  crusts outside 0.1 % and 0.5 %: {outside.any(axis=2).sum(axis=0)}")
    print("Each remaining exception at its worst period, with finite elements as the referee (km/s):")
    for crust, kind in zip(*np.nonzero(outside.any(axis=2)), strict=True):
        worst = error[crust, kind].argmax()
        mode = rayleigh_mode(models[crust], 1 / PERIOD_S[worst])
        print(
            f"  crust {crust}, {('phase', 'group')[kind]} at {PERIOD_S[worst]:.1f} s:",
            f"Khola {ours[crust, kind, worst]:.4f},",
            f"referee {(mode.phase_km_s, mode.group_km_s)[kind][0]:.4f},",
            f"disba {theirs[crust, kind, worst]:.4f},",
            f"disba searching in steps of 0.1 m/s {peer(models[crust], 0.0001, 0.005)[kind, worst]:.4f}",
        )
    theirs_s = cpu_seconds(lambda: [peer(model) for model in models[:100]])
    ours_s = cpu_seconds(lambda: [rayleigh_velocities(model, PERIOD_S) for model in models[:100]])
    print(
        f"With no guess: disba {10 * theirs_s:.2f} ms, Khola {10 * ours_s:.3f} ms,",
        f"{theirs_s / ours_s:.0f} times as fast",
    )


if __name__ == "__main__":
    heading(__doc__)
    main()

"""A worked study: what do a ripple's frequency and slope say about the network behind it?

We fit the same two measures from networks of weak and strong coupling. Both fit, so those measures
cannot tell the coupling. The fitted networks differ in their unit rates, which says what to measure
next; with a unit rate as a third target, the coupling is found.
"""

import argparse

import jaxripple as jr
from jaxripple.fit import FitResult, Target, fit

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="small sizes that only show that the script runs")
quick = parser.parse_args().quick
model = jr.Reduced(n_neurons=500 if quick else 10_000)
options = {"theory": "spiking", "trials": 4, "starts": 1, "steps": 1} if quick else {}


def describe(title: str, result: FitResult) -> None:
    print(f"\n{title}: {'converged' if result.converged else 'not converged'}")
    print(
        "  "
        + ", ".join(f"{name} {getattr(result.model, name):.3g}" for name in ("coupling", "delay", "slope"))
    )
    print("  " + ", ".join(f"{name} {value:.4g}" for name, value in result.verified.items()))
    for note in result.notes:
        print("  " + note)


free = ["delay", "slope", "coupling"]
for low, high in ((3, 4.5), (6, 9)):
    result = fit(
        Target(ripple_frequency=160, ripple_slope=-0.9),
        model,
        free=free,
        bounds={"coupling": (low, high)},
        **options,
    )
    describe(f"Coupling between {low} and {high}", result)

result = fit(
    Target(ripple_frequency=160, ripple_slope=-0.9, unit_rate=100),
    model,
    free=free,
    bounds={"coupling": (3, 9)},
    **options,
)
describe("With a unit rate of 100 Hz", result)

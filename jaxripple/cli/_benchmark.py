"""`benchmark`."""

import functools

from jaxripple.cli._exit import DONE, FELL_SHORT, warn
from jaxripple.cli._options import Json, Seed
from jaxripple.cli._report import progress_bars, table
from jaxripple.io.results import to_json, versions


def benchmark(*, seed: Seed = None, json: Json = False) -> int:
    import jax

    from jaxripple.simulation.benchmark import checks, statistics, throughputs

    with progress_bars() as progress:
        speeds = list(throughputs())
        compared = checks(statistics(seed or 0, functools.partial(progress, "checks")))
    device, passed = jax.local_devices()[0].device_kind, all(check.passed for check in compared)
    if json:
        result = {
            "device": device,
            "devices": jax.local_device_count(),
            "versions": versions(),
            "passed": passed,
        }
        print(to_json(result | {"throughput": list(map(vars, speeds)), "checks": list(map(vars, compared))}))
    else:
        title = f"10,000 cells for 100 ms on {jax.local_device_count()} {device}"
        table(
            ("batch", "trials per second", "ns per cell and step"),
            (list(vars(row).values()) for row in speeds),
            title,
        )
        table(
            ("statistic", "measured", "reference", "tolerance", "passed"),
            (list(vars(row).values()) for row in compared),
        )
    if not passed:
        warn("this device's results differ from the reference; do not rely on it, and please report this")
    return DONE if passed else FELL_SHORT

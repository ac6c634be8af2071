"""A model made from any network, for tests that need many small ones."""

import jaxripple as jr
from jaxripple import engine


def model_of(build, **defaults):
    """A model whose network is `build(model, key, drive)`, with a parameter for each of `defaults`."""
    fields = {name: engine.parameter(value, "", name) for name, value in defaults.items()}
    namespace = {"__annotations__": dict.fromkeys(fields, float), "network": build, **fields}
    return type("Assembled", (jr.Model,), namespace)()


def fixed(**parts):
    """A model of one fixed network."""
    return model_of(lambda model, key, drive: engine.Network(**parts))


def counters(n):
    """Cells that neither leak nor fire: the voltage adds up their pulses, and their current times ms."""
    return engine.LIF(n=n, capacitance=1, leak=1e-12, rest=0, reset=0, threshold=1000, start=0)

"""What XLA makes of the time loop for an A100. The compilations need JAX's CUDA plugin, but no GPU."""

import importlib.util
import json
import os
import subprocess
import sys

import pytest

from jaxripple.simulation import compiled
from jaxripple.simulation._hlo import Counts, TimeLoop, counted

HLO = """
%fused (p: f32[]) -> f32[] {
  ROOT %n = f32[] negate(%p)
}
%step (s: (s32[], f32[4])) -> (s32[], f32[4]) {
  %s = (s32[], f32[4]{0}) parameter(0)
  %a = (f32[4]{0}, /*index=1*/f32[]) fusion(%s), kind=kLoop, calls=%fused
  ROOT %c = f32[4]{0} copy(%a)
}
%test (s: (s32[], f32[4])) -> pred[] {
  ROOT %t = pred[] fusion(%s), kind=kLoop, calls=%fused
}
%window (s: (s32[], f32[4])) -> (s32[], f32[4]) {
  %known = (s32[]) while(%s), condition=%test, body=%step, backend_config={"known_trip_count":{"n":"32"}}
  %unknown = (s32[]) while(%known), condition=%test, body=%step
  ROOT %either = (s32[]) conditional(%unknown), branch_computations={%test, %step}
}
ENTRY %main (s: f32[4]) -> f32[4] {
  %before = (s32[]) while(%s), condition=%test, body=%step, metadata={op_name="jit(f)/poisson/while"}
  ROOT %loop = (s32[]) while(%before), condition=%test, body=%window, \
metadata={op_name="jit(f)/vmap(time_loop)/while"}, backend_config={"known_trip_count":{"n":"5"}}
}
"""


def test_launches_and_waits_are_counted_as_by_hand():
    per_turn = Counts(launches=32 * 2 + (2 + 1) + 2, waits=2)
    before = Counts(launches=2 + 1, waits=1)
    assert counted(HLO) == (before + per_turn * 5, [TimeLoop(5, per_turn, inner_turns=32)])


def test_a_missing_plugin_and_flags_that_would_be_ignored_are_named(call, monkeypatch, tmp_path):
    monkeypatch.setattr(compiled, "_PLUGINS", ["no_such_plugin"])
    error = call(f"benchmark reduced --compile-for a100 --out {tmp_path / 'new'}", status=2)["error"]
    assert 'pip install "jax[cuda13-local]==' in error and not (tmp_path / "new").exists()
    assert "a100" in call("benchmark --compile-for h100", status=2)["error"]
    assert "--seed" in call("benchmark --compile-for a100 --seed 1", status=2)["error"]
    assert "add --compile-for" in call("benchmark reduced", status=2)["error"]


@pytest.mark.slow
@pytest.mark.skipif(not any(map(importlib.util.find_spec, compiled._PLUGINS)), reason="no CUDA plugin of JAX")
@pytest.mark.parametrize(
    ("model", "launches", "waits"),
    [
        ("reduced", 2000, 0),
        pytest.param("detailed", 10_000, 0, marks=pytest.mark.long),
        pytest.param("ca1-broad", 21_000, 125, marks=pytest.mark.long),
    ],
)
def test_a_model_compiled_for_an_a100_keeps_to_its_limits(model, launches, waits, tmp_path):
    # The plugin loads only as JAX starts, so this needs a process of its own.
    command = ["-m", "jaxripple", "benchmark", model, "--compile-for", "a100", "--out", tmp_path, "--json"]
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path.with_suffix(".cache"))}
    printed = subprocess.check_output([sys.executable, *command], env=os.environ | cache)
    assert not list(tmp_path.with_suffix(".cache").glob("*-cache"))  # JAX could not read it back
    counts = json.loads(printed)["programs"][model]
    assert counts["launches"] <= launches and counts["host_waits"] <= waits
    assert 1 < (counts["launches"] - counts["pooling_launches"]) / counts["loop_launches"] <= 1.5
    assert counts["needed_bytes"] <= counts["reserved_bytes"] <= 1.5 * counts["needed_bytes"]
    assert 0.5 < counts["estimated_bytes"] / counts["needed_bytes"] <= 1.5
    assert (tmp_path / f"{model}.hlo").read_text().startswith("HloModule")

"""Counting kernel launches and waits of the host in a program that XLA compiled for a GPU.

The text of an optimised program (HLO) is a list of computations, with one instruction on each line. An
instruction that runs on the device is a launch. At a `conditional`, and at each test of a `while` whose
number of turns is unknown, the host must wait until the device has finished and then read the condition.
"""

import dataclasses
import re

from jaxripple.engine.loop import TIME_LOOP

_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.\-]+) .*\{$")
_OPERATION = re.compile(r" = .*?[\])}] ([a-z][a-z\-]*)\(")
_TURNS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')
_CALLED = re.compile(r"(?:body|condition|to_apply|calls|true_computation|false_computation)=%?([\w.\-]+)")
_BRANCHES = re.compile(r"branch_computations=\{([^}]*)\}")
_NESTING = ("while", "conditional", "call")
# These only name, group or reinterpret memory, or end what a `-start` has launched.
_FREE = {
    "parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "add-dependency",
    "opt-barrier", "copy-done", "async-done",
}  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Counts:
    """What a stretch of a program costs at least, if it takes the costliest branch of each conditional."""

    launches: int = 0
    waits: int = 0

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.launches + other.launches, self.waits + other.waits)

    def __mul__(self, times: int) -> "Counts":
        return Counts(self.launches * times, self.waits * times)


@dataclasses.dataclass(frozen=True)
class TimeLoop:
    """A loop over time.

    Attributes:
        turns: Their number, or None if only the device knows it.
        per_turn: The cost of one.
        inner_turns: Of the longest loop of known length within it, or 1.
    """

    turns: int | None
    per_turn: Counts
    inner_turns: int


def counted(hlo: str) -> tuple[Counts, list[TimeLoop]]:
    """Count the whole program, and its outermost loops over time.

    A loop of unknown length counts as one wait and one turn.
    """
    computations, entry = _computations(hlo)

    def cost(name: str) -> Counts:
        return sum(map(cost_of_instruction, computations[name]), Counts())

    def cost_of_instruction(line: str) -> Counts:
        operation, called = _operation(line), _called(line)
        if operation == "while":
            loop = as_loop(line)
            return loop.per_turn * (1 if loop.turns is None else loop.turns)
        if operation == "conditional":
            return Counts(waits=1) + max(map(cost, called), key=dataclasses.astuple)
        if operation == "call":
            return cost(called[0])
        return Counts(launches=int(operation not in _FREE))

    def as_loop(line: str) -> TimeLoop:
        body, condition = (re.findall(rf"{part}=%?([\w.\-]+)", line)[0] for part in ("body", "condition"))
        if turns := _TURNS.search(line):
            return TimeLoop(int(turns[1]), cost(body), longest(body))
        return TimeLoop(None, cost(body) + cost(condition) + Counts(waits=1), longest(body))

    def longest(name: str) -> int:
        nested = [line for line in computations[name] if _operation(line) in _NESTING]
        own = [int(turns) for line in nested for turns in _TURNS.findall(line)]
        return max([1, *own, *(longest(inner) for line in nested for inner in _called(line))])

    def search(name: str) -> list[TimeLoop]:
        found = []
        for line in computations[name]:
            if _operation(line) == "while" and TIME_LOOP in line:
                found.append(as_loop(line))
            elif _operation(line) in _NESTING:
                found += [loop for inner in _called(line) for loop in search(inner)]
        return found

    return cost(entry), search(entry)


def _computations(hlo: str) -> tuple[dict[str, list[str]], str]:
    """The instructions of each computation by its name, and the name of the one that is run."""
    computations: dict[str, list[str]] = {}
    entry, lines = "", []
    for line in hlo.splitlines():
        if header := _COMPUTATION.match(line):
            lines = computations[header[2]] = []
            entry = header[2] if header[1] else entry
        elif line.startswith(" ") and _operation(line):
            lines.append(line)
    return computations, entry


def _operation(line: str) -> str:
    found = _OPERATION.search(line)
    return found[1] if found else ""


def _called(line: str) -> list[str]:
    branches = [name.strip(" %") for names in _BRANCHES.findall(line) for name in names.split(",")]
    return _CALLED.findall(line) + branches

"""One request: a predictor and an experiment. Every function and command turns its arguments into one."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Self

import jax
import numpy as np

from jaxripple._errors import InputError
from jaxripple._labels import Label
from jaxripple._numerics import PyTree
from jaxripple._pytree import batch_shape, values_of
from jaxripple.engine.programs import fingerprint, is_published
from jaxripple.models.base import declared
from jaxripple.models.registry import name_of
from jaxripple.protocols import Predictor, Protocol
from jaxripple.protocols.experiment import CHOICES, Circuit, Experiment, require_model
from jaxripple.simulation._spiking import Spiking
from jaxripple.theory import predictor as theory_named
from jaxripple.theory.predictors import Theory


def split(keywords: Mapping[str, PyTree]) -> tuple[dict[str, PyTree], dict[str, PyTree]]:
    """Sort keyword arguments into a predictor's settings and the choices of a protocol. None is not given."""
    given = {name: value for name, value in keywords.items() if value is not None}
    choices = {name: value for name, value in given.items() if name in CHOICES or "." in name}
    return {name: value for name, value in given.items() if name not in choices}, choices


def earlier_defaults(model: Circuit, version: int | None) -> dict[str, PyTree]:
    """Return the settings of `Spiking` that files of a format version take for granted."""
    return {"lead_in": "whole", "scheme": next(iter(model.schemes))} if version in (1, 2) else {}


def with_fast_scheme(model: Circuit, settings: dict[str, PyTree], drive: object) -> dict[str, PyTree]:
    """Add the model's `fast_scheme` to the settings of a sweep or a fit, unless they choose a step.

    `drive` may be a whole protocol. If it is an array, it holds a value for each of the published steps.
    """
    per_step = np.ndim(getattr(drive, "drive", drive)) > 0  # type: ignore[arg-type]
    if per_step or "scheme" in settings or "dt" in settings:
        return settings
    return settings | {"scheme": declared(model, "fast_scheme")}


@dataclasses.dataclass(frozen=True)
class Request:
    """All that decides a result.

    Attributes:
        predictor: The spiking network or a theory, with its settings.
        experiment: The model under its protocol.
        is_prepared: Whether the predictor's defaults are filled in.
    """

    predictor: Predictor
    experiment: Experiment
    is_prepared: bool = False

    @classmethod
    def of(
        cls,
        model: Circuit,
        protocol: str | Protocol,
        theory: str | Predictor | None = None,
        /,
        **keywords: PyTree,
    ) -> Self:
        """Check the arguments of `run`, `ifa` or a sweep.

        Args:
            model: The model.
            protocol: "constant", "ifa", or a `Protocol`.
            theory: The name of a theory, a predictor, or None for the spiking network.
            **keywords: The predictor's settings and the changes to the protocol.
        """
        require_model(model)
        settings, choices = split(keywords)
        if theory is None:
            # A mistyped keyword is most often one of the protocol's, whose check suggests the right one.
            choices |= {name: settings.pop(name) for name in list(settings) if name not in Spiking.takes()}
            predictor: Predictor = Spiking.of(**settings)
        elif not isinstance(theory, Predictor):
            predictor = theory_named(theory, model, protocol, **settings)
        elif given := [name for name, value in settings.items() if (name, value) != ("seed", 0)]:
            raise InputError(f"a Predictor has its own settings; give it {given[0]} when you make it")
        else:
            predictor = theory
        return cls(predictor, predictor.experiment(model, protocol, **choices))

    @property
    def spiking(self) -> Spiking:
        assert isinstance(self.predictor, Spiking)
        return self.predictor

    @property
    def theory(self) -> Theory:
        assert isinstance(self.predictor, Theory)
        return self.predictor

    def prepared(self, demanding: Experiment | None = None) -> Self:
        """Fill in the predictor's defaults, to suit the experiment or its most `demanding` points."""
        if self.is_prepared:
            return self
        predictor = self.predictor.prepared(demanding or self.experiment)
        return dataclasses.replace(self, predictor=predictor, is_prepared=True)

    def with_edition(self, example: Experiment | None = None) -> Self:
        """Note what any code of the user's computes, which its names and numbers do not tell.

        The identity and the compiled programs of the result then change whenever that code is edited.

        Args:
            example: One parameter point at which every varied parameter has a value.
        """
        example = example or self.experiment
        if is_published(example):
            return self
        assert self.is_prepared and not batch_shape(example)
        edition = fingerprint(self.predictor.at_one_point(example), example)
        return dataclasses.replace(self, predictor=dataclasses.replace(self.predictor, _edition=edition))

    @functools.cached_property
    def labels(self) -> dict[str, Label]:
        """The unit and the axes of each measure."""
        return self.predictor.labels(self.experiment)

    def description(self) -> dict[str, PyTree]:
        """Say in plain values what was asked for. A parameter that varies between points is left out."""
        experiment = self.experiment
        fixed = {path: getattr(value, "digest", value) for path, value in values_of(experiment.model).items()}
        described = {"model": name_of(experiment.model), "protocol": experiment.name}
        described |= self.predictor.record(experiment) | _single(experiment.choices)
        return described | {"parameters": _single(fixed), "x64": jax.enable_x64.value}

    def identity(self) -> dict[str, PyTree]:
        """Return what a store or a journal keeps in order to resume only the same request."""
        return self.description() | ({"code": code} if (code := self.predictor._edition) else {})


def _single(values: Mapping[str, PyTree]) -> dict[str, PyTree]:
    """Leave out arrays and functions, and turn NumPy's numbers into Python's."""
    kept = {
        name: value for name, value in values.items() if not callable(value) and not getattr(value, "ndim", 0)
    }
    return {
        name: jax.tree.map(lambda leaf: leaf.tolist() if hasattr(leaf, "tolist") else leaf, value)
        for name, value in kept.items()
    }

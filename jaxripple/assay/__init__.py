"""The experiments that were done on real ripples, done on a model and scored against what they found."""

from jaxripple.assay._assay import Assay, ScoredFinding, assay

__all__ = ["Assay", "ScoredFinding", "assay"]

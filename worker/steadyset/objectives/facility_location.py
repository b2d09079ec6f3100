"""f(S) = the sum, over the reference set, of the best similarity to a member."""

import numpy as np

from steadyset.objectives.compiled import Table
from steadyset.objectives.nearest import DECAY, PRODUCT, Targets


def by_product(points: Table) -> Targets:
    """Similarity is max(0, dot product); that is the cosine where points have length 1."""
    return Targets(points, np.zeros(points.shape[1]), PRODUCT, 1.0)


def by_distance(points: Table, bandwidth: float) -> Targets:
    """Similarity is exp(-d / bandwidth)."""
    return Targets(points, np.full(points.shape[1], -np.inf), DECAY, 1.0 / bandwidth)

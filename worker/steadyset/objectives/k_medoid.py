"""f(S) = L({anchor}) - L(S + anchor), where L is the mean distance from a reference point to the nearest of a set.

The anchor is the first reference point. Measuring against it makes the k-medoid loss monotone and submodular.
"""

import numpy as np

from steadyset.objectives.compiled import Table
from steadyset.objectives.nearest import DISTANCE, Targets


def k_medoid(points: Table) -> Targets:
    # Axis by axis, as the kernels sum, so that the anchor's own gain is exactly zero.
    to_anchor = np.zeros(points.shape[1])
    for along in points:
        to_anchor -= (along - along[0]) ** 2
    return Targets(points, to_anchor, DISTANCE, 1.0 / points.shape[1])

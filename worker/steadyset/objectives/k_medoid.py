"""f(S) = L({anchor}) - L(S + anchor), where L is the mean distance from a reference point to the nearest of a set.

The anchor is the first reference point. Measuring against it makes the k-medoid loss monotone and submodular.
"""

from steadyset.compiled import Table
from steadyset.objectives.nearest import DISTANCE, Targets, closeness_to


def k_medoid(points: Table) -> Targets:
    anchor = points[:, :1].tobytes()
    return Targets(points, closeness_to(points, anchor, DISTANCE), DISTANCE, 1.0 / points.shape[1])

"""f(S) = log det(I + alpha K), with K = exp(-d²/bandwidth²): high where the members lie far apart.

Write A = I + alpha K = L Lᵀ. A selection keeps W, the inverse of L, which grows by one row per member.
For an outsider whose column in alpha K is c, let y = W c and z = Wᵀ y. Then

    gain = log s, where s = 1 + alpha - |y|²
    f(S - r + e) - f(S) = log(s · inv(A)[r, r] + z[r]²)

Both take O(k²). When a member leaves, the rows after it are worked out anew, in O(k³).
"""

import math
from collections.abc import Collection

import numpy as np

from steadyset.compiled import Floats, Table, helper, kernel
from steadyset.element import Element
from steadyset.objectives.protocol import Appraisal, Objective, Selection
from steadyset.objectives.space import Space

# One array holds it all, as each further argument slows the call. After this header come
# the diagonal of inv(A), the points, and the rows of W.
_SIZE, _DIMENSIONS, _ALPHA, _DECAY, _VALUE, _HEADER = range(6)


class LogDet(Objective):
    def __init__(self, space: Space, bandwidth: float, alpha: float) -> None:
        self._space = space
        self._empty = _Factor(np.array([0.0, 0.0, alpha, 1.0 / bandwidth**2, 0.0]))

    def features(self, element: Element) -> bytes:
        return self._space.point(element.vector)

    def empty(self) -> Selection:
        return self._empty


class _Factor(Selection):
    __slots__ = ("_state",)

    def __init__(self, state: Floats) -> None:
        self._state = state
        self.value = state.item(_VALUE)

    def extended(self, newcomers: Collection[bytes]) -> "_Factor":
        return _Factor(_rebuilt(self._state, -1, b"".join(newcomers), len(newcomers)))

    def without(self, position: int) -> "_Factor":
        return _Factor(_rebuilt(self._state, position, b"", 0))

    def gain(self, features: bytes) -> float:
        return _gain(self._state, features)

    def swaps(self, features: bytes) -> tuple[float, Floats]:
        gain, ratios = _swap_ratios(self._state, features)
        return gain, np.log(ratios)

    def appraise(self, features: bytes) -> Appraisal:
        return _appraise(self._state, features)

    def appraise_all(self, outsiders: Collection[bytes]) -> Table:
        return _appraise_all(self._state, b"".join(outsiders), len(outsiders))


@helper
def _project(state: Floats, members: int, source: Floats, start: int, work: Floats) -> float:
    """For the point at source[start:] and the first `members` members: returns s, and leaves z in `work`."""
    size, dimensions = int(state[_SIZE]), int(state[_DIMENSIONS])
    points = _HEADER + size
    for i in range(members):
        work[i] = 0.0
        work[size + i] = 0.0
    for axis in range(dimensions):
        for i in range(members):
            step = state[points + axis * size + i] - source[start + axis]
            work[size + i] += step * step
    for i in range(members):
        work[size + i] = state[_ALPHA] * math.exp(-work[size + i] * state[_DECAY])
    schur = 1.0 + state[_ALPHA]
    row = points + size * dimensions
    for i in range(members):
        y = 0.0
        for j in range(i + 1):
            y += state[row + j] * work[size + j]
        for j in range(i + 1):
            work[j] += state[row + j] * y
        schur -= y * y
        row += i + 1
    return max(float(schur), 1.0)  # only rounding could take it lower


@helper
def _best_swap(state: Floats, source: Floats, start: int, work: Floats) -> Appraisal:
    size = int(state[_SIZE])
    schur = _project(state, size, source, start, work)
    best, position = (0.0 if size else schur), 0
    for r in range(size):
        ratio = schur * state[_HEADER + r] + work[r] * work[r]
        if ratio > best:
            best, position = ratio, r
    return math.log(schur), math.log(best), position


@kernel
def _gain(state: Floats, point: bytes) -> float:
    size = int(state[_SIZE])
    return math.log(_project(state, size, np.frombuffer(point, np.float64), 0, np.empty(2 * size)))


@kernel
def _swap_ratios(state: Floats, point: bytes) -> tuple[float, Floats]:
    size = int(state[_SIZE])
    work = np.empty(2 * size)
    schur = _project(state, size, np.frombuffer(point, np.float64), 0, work)
    for r in range(size):
        work[r] = schur * state[_HEADER + r] + work[r] * work[r]
    return math.log(schur), work[:size]


@kernel
def _appraise(state: Floats, point: bytes) -> Appraisal:
    return _best_swap(state, np.frombuffer(point, np.float64), 0, np.empty(2 * int(state[_SIZE])))


@kernel
def _appraise_all(state: Floats, points: bytes, count: int) -> Table:
    source, work, table = np.frombuffer(points, np.float64), np.empty(2 * int(state[_SIZE])), np.empty((count, 3))
    for i in range(count):
        table[i, 0], table[i, 1], table[i, 2] = _best_swap(state, source, i * int(state[_DIMENSIONS]), work)
    return table


@kernel
def _rebuilt(old: Floats, leaving: int, newcomers: bytes, count: int) -> Floats:
    """The state without the member at `leaving`, if not negative, and with the newcomers at the end."""
    added = np.frombuffer(newcomers, np.float64)
    before = int(old[_SIZE])
    dimensions = len(added) // count if count else int(old[_DIMENSIONS])
    unmoved, staying = (before, before) if leaving < 0 else (leaving, before - 1)
    size = staying + count
    points, rows = _HEADER + size, _HEADER + size * (1 + dimensions)

    state = np.empty(rows + size * (size + 1) // 2)
    state[_SIZE], state[_DIMENSIONS], state[_ALPHA], state[_DECAY] = size, dimensions, old[_ALPHA], old[_DECAY]
    for axis in range(dimensions):
        for i in range(staying):
            state[points + axis * size + i] = old[_HEADER + before + axis * before + i + (i >= unmoved)]
        for i in range(count):
            state[points + axis * size + staying + i] = added[i * dimensions + axis]
    for at in range(unmoved * (unmoved + 1) // 2):
        state[rows + at] = old[_HEADER + before * (1 + dimensions) + at]

    work, point = np.empty(2 * size), np.empty(dimensions)
    state[_VALUE] = 0.0
    for i in range(size):
        row = rows + i * (i + 1) // 2
        if i >= unmoved:
            for axis in range(dimensions):
                point[axis] = state[points + axis * size + i]
            scale = 1.0 / math.sqrt(_project(state, i, point, 0, work))
            for j in range(i):
                state[row + j] = -work[j] * scale
            state[row + i] = scale
        state[_VALUE] -= 2.0 * math.log(state[row + i])
        state[_HEADER + i] = 0.0
        for j in range(i + 1):
            state[_HEADER + j] += state[row + j] * state[row + j]
    return state

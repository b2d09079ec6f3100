"""The linear algebra of log-det.

Write A = I + alpha K = L Lᵀ. A selection keeps W, the inverse of L, which grows by one row per member.
For an outsider whose column in alpha K is c, let y = W c and z = Wᵀ y. Then

    gain = log s, where s = 1 + alpha - |y|²
    f(S - r + e) - f(S) = log(s · inv(A)[r, r] + z[r]²)

Both take O(k²). When a member leaves, the rows after it are worked out anew, in O(k³).
"""

import math

import numpy as np

from steadyset.objectives.compiled import Floats, Table, helper, kernel, unsigned
from steadyset.objectives.protocol import Appraisal

# One array holds it all, as each further argument slows the call. After this header come
# the diagonal of inv(A), working room for z and for c, the points by axis, and the rows of W.
_SIZE, _DIMENSIONS, _ALPHA, _DECAY, VALUE, _HEADER = range(6)

_NEGLIGIBLE = 60.0
"""exp(-60) is 1e-26, which no alpha lifts above rounding."""
_ABREAST = 64


def no_members(alpha: float, bandwidth: float) -> Floats:
    return np.array([0.0, 0.0, alpha, 1.0 / bandwidth**2, 0.0])


def losses(state: Floats) -> list[float]:
    """f(S) - f(S - r) = -log inv(A)[r, r]."""
    return [-math.log(entry) for entry in state[_HEADER : _HEADER + int(state[_SIZE])].tolist()]


@helper
def _kernel_entry(squared_distance: float, alpha: float, decay: float) -> float:
    exponent = squared_distance * decay
    return alpha * math.exp(-exponent) if exponent < _NEGLIGIBLE else 0.0


@helper
def _project(state: Floats, members: int, source: Floats, start: int) -> float:
    """For the point at source[start:] and the first `members` members: returns s, and leaves z in its place."""
    size, dimensions, count = unsigned(state[_SIZE]), unsigned(state[_DIMENSIONS]), unsigned(members)
    z = unsigned(_HEADER) + size
    column = z + size
    points = column + size
    for i in range(count):
        state[z + i] = state[column + i] = 0.0
    for axis in range(dimensions):
        along, first = source[unsigned(start) + axis], points + axis * size
        for i in range(count):
            step = state[first + i] - along
            state[column + i] += step * step
    alpha, decay = state[_ALPHA], state[_DECAY]
    for i in range(count):
        state[column + i] = _kernel_entry(state[column + i], alpha, decay)
    schur, row = 1.0 + alpha, points + size * dimensions
    for length in range(unsigned(1), count + unsigned(1)):
        y = 0.0
        for j in range(length):
            y += state[row + j] * state[column + j]
        for j in range(length):
            state[z + j] += state[row + j] * y
        schur -= y * y
        row += length
    return max(float(schur), 1.0)  # only rounding could take it lower


@helper
def _swap_ratio(state: Floats, schur: float, member: int) -> float:
    z = state[unsigned(_HEADER + member) + unsigned(state[_SIZE])]
    return float(schur * state[unsigned(_HEADER + member)] + z * z)


@helper
def _best_swap(state: Floats, source: Floats, start: int) -> Appraisal:
    size = int(state[_SIZE])
    schur = _project(state, size, source, start)
    best, position = (0.0 if size else schur), 0
    for member in range(size):
        ratio = _swap_ratio(state, schur, member)
        if ratio > best:
            best, position = ratio, member
    return math.log(schur), math.log(best), position


@kernel
def swaps(state: Floats, point: bytes) -> tuple[float, Floats]:
    size = int(state[_SIZE])
    schur, improvements = _project(state, size, np.frombuffer(point, np.float64), 0), np.empty(size)
    for member in range(size):
        improvements[member] = math.log(_swap_ratio(state, schur, member))
    return math.log(schur), improvements


@kernel
def appraise(state: Floats, point: bytes) -> Appraisal:
    return _best_swap(state, np.frombuffer(point, np.float64), 0)


@helper
def _appraise_abreast(state: Floats, source: Floats, table: Table) -> None:
    """`_best_swap` for each point, in the same steps and so to the same bits, but with the points innermost."""
    size, dimensions, count = int(state[_SIZE]), int(state[_DIMENSIONS]), len(table)
    points, alpha = _HEADER + 3 * size, state[_ALPHA]
    columns, z, y, schur = (
        np.zeros((size, count)),
        np.zeros((size, count)),
        np.empty(count),
        np.full(count, 1.0 + alpha),
    )
    for axis in range(dimensions):
        for at in range(count):
            y[at] = source[at * dimensions + axis]
        for i in range(size):
            along = state[points + axis * size + i]
            for at in range(count):
                columns[i, at] += (along - y[at]) * (along - y[at])
    for i in range(size):
        row = points + size * dimensions + i * (i + 1) // 2
        for at in range(count):
            columns[i, at], y[at] = _kernel_entry(columns[i, at], alpha, state[_DECAY]), 0.0
        for j in range(i + 1):
            weight = state[row + j]
            for at in range(count):
                y[at] += weight * columns[j, at]
        for j in range(i + 1):
            weight = state[row + j]
            for at in range(count):
                z[j, at] += weight * y[at]
        for at in range(count):
            schur[at] -= y[at] * y[at]
    for at in range(count):
        clamped = max(schur[at], 1.0)
        best, position = (0.0 if size else clamped), 0
        for member in range(size):
            ratio = clamped * state[unsigned(_HEADER + member)] + z[member, at] * z[member, at]
            if ratio > best:
                best, position = ratio, member
        table[at, 0], table[at, 1], table[at, 2] = math.log(clamped), math.log(best), position


@kernel
def appraise_all(state: Floats, points: bytes, count: int) -> Table:
    source, table = np.frombuffer(points, np.float64), np.empty((count, 3))
    for first in range(0, count, _ABREAST):
        _appraise_abreast(state, source[first * int(state[_DIMENSIONS]) :], table[first : first + _ABREAST])
    return table


@kernel
def rebuilt(old: Floats, leaving: int, newcomers: bytes, count: int) -> Floats:
    """The state without the member at `leaving`, if not negative, and with the newcomers at the end."""
    added = np.frombuffer(newcomers, np.float64)
    before = int(old[_SIZE])
    dimensions = len(added) // count if count else int(old[_DIMENSIONS])
    unmoved, staying = (before, before) if leaving < 0 else (leaving, before - 1)
    size = staying + count
    points, old_points = _HEADER + 3 * size, _HEADER + 3 * before
    rows = points + size * dimensions

    state = np.empty(rows + size * (size + 1) // 2)
    state[_SIZE], state[_DIMENSIONS], state[_ALPHA], state[_DECAY] = size, dimensions, old[_ALPHA], old[_DECAY]
    for axis in range(dimensions):
        for i in range(staying):
            state[points + axis * size + i] = old[old_points + axis * before + i + (i >= unmoved)]
        for i in range(count):
            state[points + axis * size + staying + i] = added[i * dimensions + axis]
    for at in range(unmoved * (unmoved + 1) // 2):
        state[unsigned(rows + at)] = old[unsigned(old_points + before * dimensions + at)]

    point = np.empty(dimensions)
    state[VALUE] = 0.0
    for i in range(size):
        row = rows + i * (i + 1) // 2
        if i >= unmoved:
            for axis in range(dimensions):
                point[axis] = state[points + axis * size + i]
            scale = 1.0 / math.sqrt(_project(state, i, point, 0))
            for j in range(i):
                state[unsigned(row + j)] = -state[unsigned(_HEADER + size + j)] * scale
            state[row + i] = scale
        state[VALUE] -= 2.0 * math.log(state[row + i])
        state[_HEADER + i] = 0.0
        for j in range(i + 1):
            state[unsigned(_HEADER + j)] += state[unsigned(row + j)] * state[unsigned(row + j)]
    return state

"""The linear algebra of log-det.

Write A = I + alpha K = L Lᵀ. A subset keeps W, the inverse of L, which grows by one row per member.
For an outsider whose column in alpha K is c, let y = W c and z = Wᵀ y. Then

    gain = log s, where s = 1 + alpha - |y|²
    f(S - r + e) - f(S) = log(s · inv(A)[r, r] + z[r]²)

Both take O(k²). When a member leaves, the rows after it are worked out anew, in O(k³).
"""

import math

import numpy as np

from steadyset.kernels.jit import Appraisal, Floats, Table, helper, kernel, unsigned

# One array holds it all, as each further argument slows the call. After this header come
# the diagonal of inv(A), working room for z and for c, the points by axis, and the rows of W.
_SIZE, _DIMENSIONS, _ALPHA, _DECAY, VALUE, _HEADER = range(6)

_NEGLIGIBLE = 60.0
"""exp(-60) is 1e-26, which no alpha lifts above rounding."""
_BLOCK = 48
"""How many points are appraised together, so that the loops over them use vector instructions."""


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
    in_threes = dimensions - dimensions % unsigned(3)
    for axis in range(unsigned(0), in_threes, unsigned(3)):  # they share a pass, and are still added in their order
        at, first = unsigned(start) + axis, points + axis * size
        a, b, c = source[at], source[at + unsigned(1)], source[at + unsigned(2)]
        for i in range(count):
            along, across, up = state[first + i] - a, state[first + size + i] - b, state[first + size + size + i] - c
            state[column + i] = state[column + i] + along * along + across * across + up * up
    for axis in range(in_threes, dimensions):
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
def _block_distances(state: Floats, source: Floats, count: int) -> Table:
    """Squared, from each member to each point. Three axes share a pass, and are still added in their order."""
    size, dimensions = int(state[_SIZE]), int(state[_DIMENSIONS])
    squares, axes = np.zeros((size, count)), np.zeros((3, count))
    for first in range(0, dimensions, 3):
        taken = min(dimensions - first, 3)
        for axis in range(3):
            for at in range(count):
                axes[axis, at] = source[unsigned(at * dimensions + first + axis)] if axis < taken else 0.0
        for i in range(size):
            place = _HEADER + (3 + first) * size + i
            x, y, z = (
                state[place],
                state[place + size] if taken > 1 else 0.0,
                state[place + 2 * size] if taken > 2 else 0.0,
            )
            for at in range(count):
                along, across, up = x - axes[0, at], y - axes[1, at], z - axes[2, at]
                squares[i, at] = squares[i, at] + along * along + across * across + up * up
    return squares


@helper
def _block_ratios(state: Floats, source: Floats, count: int) -> tuple[Floats, Table]:
    """`_project` and `_swap_ratio` for each point, in the same steps and to the same bits, points innermost."""
    size, alpha, decay = int(state[_SIZE]), state[_ALPHA], state[_DECAY]
    columns, z = _block_distances(state, source, count), np.zeros((size, count))
    y, schur = np.empty(count), np.full(count, 1.0 + alpha)
    for i in range(size):
        row = _HEADER + (3 + int(state[_DIMENSIONS])) * size + i * (i + 1) // 2
        for at in range(count):
            columns[i, at], y[at] = _kernel_entry(columns[i, at], alpha, decay), 0.0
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
        schur[at] = max(schur[at], 1.0)
    for member in range(size):
        inverse = state[_HEADER + member]
        for at in range(count):
            z[member, at] = schur[at] * inverse + z[member, at] * z[member, at]
    return schur, z


@kernel
def appraise_all(state: Floats, points: bytes, count: int) -> Table:
    source, table, size = np.frombuffer(points, np.float64), np.empty((count, 3)), int(state[_SIZE])
    for first in range(0, count, _BLOCK):
        schur, ratios = _block_ratios(state, source[first * int(state[_DIMENSIONS]) :], min(count - first, _BLOCK))
        best, position = np.zeros(len(schur)) if size else schur, np.zeros(len(schur))
        for member in range(size):
            for at in range(len(schur)):
                better = ratios[member, at] > best[at]
                best[at], position[at] = ratios[member, at] if better else best[at], member if better else position[at]
        for at in range(len(schur)):
            gain, improvement = math.log(schur[at]), math.log(best[at])
            table[first + at, 0], table[first + at, 1], table[first + at, 2] = gain, improvement, position[at]
    return table


@kernel
def swaps_all(state: Floats, points: bytes, count: int) -> Table:
    source, table = np.frombuffer(points, np.float64), np.empty((count, int(state[_SIZE]) + 1))
    for first in range(0, count, _BLOCK):
        schur, ratios = _block_ratios(state, source[first * int(state[_DIMENSIONS]) :], min(count - first, _BLOCK))
        for at in range(len(schur)):
            table[first + at, 0] = math.log(schur[at])
            for member in range(len(ratios)):
                table[first + at, member + 1] = math.log(ratios[member, at])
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
        to, source = unsigned(points + axis * size), unsigned(old_points + axis * before)
        for i in range(unsigned(unmoved)):
            state[to + i] = old[source + i]
        for i in range(unsigned(unmoved), unsigned(staying)):
            state[to + i] = old[source + i + unsigned(1)]
        for i in range(count):
            state[to + unsigned(staying + i)] = added[unsigned(i * dimensions + axis)]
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

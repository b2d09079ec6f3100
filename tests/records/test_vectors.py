"""A shared vector's record gives back the same bits, whatever they are."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from steadyset.objectives.space import Space
from steadyset.records.vectors import length_of, pack, unpack

NUMBERS = np.random.default_rng(0).normal(size=(1, 256))


@given(
    st.binary(min_size=64, max_size=64)
    | st.lists(st.floats(width=32), min_size=1).map(lambda it: np.array(it).tobytes())
)
def test_any_bits_come_back(vector):
    assert unpack(pack(vector, None)) == (vector, b"")


def test_float32_takes_half_and_float64_less_than_it_has():
    assert len(pack(np.float32(NUMBERS).astype(float).tobytes(), None)) < 1_024 + 10
    assert len(pack(NUMBERS.tobytes(), None)) < 2_048 - 100


def test_a_direction_is_derived_only_if_every_bit_agrees():
    vector, (direction,) = NUMBERS.tobytes(), Space("cosine", 256).points(NUMBERS)
    assert unpack(pack(vector, length_of(vector, direction))) == (vector, direction)
    assert length_of(vector, bytes([direction[0] ^ 1]) + direction[1:]) is None

"""A sampled reference set holds a key's elements with the lowest hashes of their ids."""

import hashlib

SAMPLE_SIZE = 256


def sample_hash(id: str) -> int:
    return int.from_bytes(hashlib.blake2b(id.encode(), digest_size=8).digest())

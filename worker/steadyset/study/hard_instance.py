"""The paper's weighted coverage instance on which Swapping nears its worst case of 4."""

from collections.abc import Iterator


def hard_for_swapping(i: int, delta: float = 0.01) -> Iterator[dict[str, float]]:
    """Each element's items, for k = 2^i. Weights double from bundle to bundle, but the last falls short by delta."""
    k = 2**i
    for bundle in range(i + 1):
        weights = {f"{bundle}.{item}": 2.0**bundle - (delta if bundle == i else 0) for item in range(k)}
        yield from ({item: weight} for item, weight in weights.items())
        if bundle < i:
            yield weights

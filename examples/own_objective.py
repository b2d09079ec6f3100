"""An objective of one's own: good articles, but not all from one section."""

import math
from collections import defaultdict

from steadyset import Element


def value(elements: list[Element]) -> float:
    # The square root makes each further article of a section worth less.
    by_section: dict[str, float] = defaultdict(float)
    for element in elements:
        by_section[element.data["section"]] += element.score or 0.0
    return sum(map(math.sqrt, by_section.values()))

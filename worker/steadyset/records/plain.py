"""The commonest events, which msgspec validates as it decodes them. Any other takes the general way."""

from typing import Annotated

from msgspec import Meta, Struct

from steadyset.limits import MAX_DIMENSIONS, MAX_ITEMS, MAX_MAGNITUDE
from steadyset.objectives.element import Element
from steadyset.records.validation import SHORT_ID, unweighted

_Id = Annotated[str, Meta(min_length=1, max_length=SHORT_ID)]
_Score = Annotated[float, Meta(ge=0, le=MAX_MAGNITUDE)] | None


class PlainVector(Element, forbid_unknown_fields=True, frozen=True, gc=False):
    """Its numbers are left to the objective, which checks them as it places the point."""

    id: _Id
    vector: Annotated[list[float], Meta(min_length=1, max_length=MAX_DIMENSIONS)]
    items: None = None
    score: _Score = None
    data: None = None


class PlainItems(Struct, forbid_unknown_fields=True, gc=False):
    id: _Id
    items: Annotated[list[str | int], Meta(max_length=MAX_ITEMS)]
    score: _Score = None

    def element(self) -> Element:
        return Element(self.id, None, unweighted(self.items), self.score)

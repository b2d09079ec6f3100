"""Checks a JMESPath expression as far as that can be done without a record."""

from collections.abc import Iterator
from typing import Any

from steadyset.settings.problems import suggestion

Node = dict[str, Any]


def check_expression(text: str | None) -> str | None:
    """Raises ValueError, with the position. The library would notice a bad call only at the first record."""
    if not text:
        return None

    import jmespath
    from jmespath.functions import Functions

    try:
        tree: Any = jmespath.compile(text).parsed
    except RecursionError:
        raise ValueError("the expression nests too deeply") from None
    except jmespath.exceptions.ParseError as error:
        at = min(error.lex_position, len(text))
        found = f"{text[at : at + 20]!r} cannot stand" if at < len(text) else "the expression ends too early,"
        raise ValueError(
            f"{found} at position {at + 1}; JMESPath has ==, && and ||, numbers in backticks, "
            "and text in single quotes, as in rating > `3` && status == 'open'"
        ) from None
    known: dict[str, Any] = Functions.FUNCTION_TABLE
    for call in (node for node in _nodes(tree) if node["type"] == "function_expression"):
        name, given = call["value"], len(call["children"])
        place = f"{name}(), at position {text.find(name) + 1},"
        if name not in known:
            raise ValueError(f"{place} is no function of JMESPath{suggestion(name, known)}")
        wanted = known[name]["signature"]
        if given < len(wanted) or (given > len(wanted) and not wanted[-1].get("variadic")):
            raise ValueError(f"{place} takes {len(wanted)} {'argument' if len(wanted) == 1 else 'arguments'}")
    return text


def _nodes(node: Node) -> Iterator[Node]:
    yield node
    for child in node["children"]:
        if isinstance(child, dict):  # a slice has numbers here
            yield from _nodes(child)

"""A registered schema to its decoder."""

from collections.abc import Callable

from steadyset.events.registry.avro import avro_decoder
from steadyset.events.registry.json_schema import json_decoder
from steadyset.events.registry.model import Decode, Source, UnavailableError
from steadyset.events.registry.protobuf import protobuf_decoder
from steadyset.terminal import printable, quoted

_FORMATS: dict[str, Callable[[Source], Decode]] = {
    "AVRO": avro_decoder,
    "JSON": json_decoder,
    "PROTOBUF": protobuf_decoder,
}
_LONGEST_CAUSE = 200


def decoder_for(id: int, source: Source) -> Decode | str:
    """Or why the schema cannot be used."""
    if source.format not in _FORMATS:
        return f"schema {id} is of type {quoted(source.format)}, not Avro, Protobuf or JSON Schema"
    try:
        return _FORMATS[source.format](source)
    except (UnavailableError, MemoryError, OSError):  # Our trouble, not the schema's.
        raise
    except Exception as error:  # The parsers raise all sorts.
        return f"schema {id} cannot be parsed: {printable(f'{type(error).__name__}: {error}'[:_LONGEST_CAUSE])}"

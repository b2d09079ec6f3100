"""Decodes values that a Schema Registry's client has framed: a zero byte, a schema's id, and the payload."""

from collections import defaultdict
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

from steadyset.errors import InvalidEventError, SettingsError
from steadyset.events.batch import detached
from steadyset.events.checks import nesting
from steadyset.events.registry.access import Access
from steadyset.events.registry.allowance import too_deep, too_long
from steadyset.events.registry.model import Decode
from steadyset.limits import MAX_EVENT_BYTES
from steadyset.records.codec import UNDECODABLE
from steadyset.settings.model import SourceSettings
from steadyset.terminal import quoted

_FRAME_BYTES = 5
_EXTRA = ("fastavro", "google.protobuf", "google.type", "grpc_tools", "urllib3")


class Schemas:
    """Use it from one thread only. It makes no request until a record needs one."""

    def __init__(self, settings: SourceSettings) -> None:
        access = Access(settings)
        if not all(map(_is_installed, _EXTRA)):
            raise SettingsError("schema-registry needs more libraries; run: pip install 'steadyset[registry]'")
        from steadyset.events.registry.client import Client
        from steadyset.events.registry.known_ids import KnownIds

        self._known_ids = KnownIds(Client(access))

    def decode_all(self, values: Sequence[bytes]) -> list[Any]:
        """For each framed value, what it holds or the InvalidEventError that refuses it.

        Raises NotYetError while the registry's answer for any of them is missing.
        """
        ids = [int.from_bytes(value[1:_FRAME_BYTES]) for value in values]
        records: defaultdict[int, list[bytes]] = defaultdict(list)
        for id, value in zip(ids, values, strict=True):
            records[id].append(value)
        decoders = self._known_ids.decoders(records)
        results = [_decoded(value, id, decoders[id]) for id, value in zip(ids, values, strict=True)]
        if _nest_too_deep(results):
            return [too_deep() if _nest_too_deep([result]) else result for result in results]
        return results

    def close(self) -> None:
        """Stops asking. A process that is about to end need not call it."""
        self._known_ids.close()


def _is_installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ImportError:  # Its parent package is missing.
        return False


def _decoded(value: bytes, id: int, decode: Decode | str) -> Any:
    if isinstance(decode, str):
        return InvalidEventError("unknown-schema", decode)
    if len(value) > MAX_EVENT_BYTES:
        return too_long(len(value))
    try:
        return decode(value[_FRAME_BYTES:])
    except InvalidEventError as error:
        return detached(error)
    except RecursionError:
        return too_deep()
    except (*UNDECODABLE, LookupError, EOFError) as error:
        cause = "they end too soon" if isinstance(error, EOFError) else quoted(str(error))
        return InvalidEventError("malformed", f"the bytes do not fit schema {id}: {cause}")


def _nest_too_deep(results: list[Any]) -> bool:
    try:
        nesting([result for result in results if type(result) in (dict, list)])
    except InvalidEventError:
        return True
    return False

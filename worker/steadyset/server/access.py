"""Who may read: the bearer token, and the names under which a server on loopback answers."""

import hmac
import ipaddress
import json
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from steadyset.errors import SettingsError
from steadyset.server.query import parameters


def read_token(path: Path) -> bytes:
    try:
        content = path.read_bytes()
        token = content.decode(json.detect_encoding(content), errors="replace").strip()
    except OSError as error:  # not the path: it may be the token itself
        raise SettingsError(f"cannot read the file that http-token-file names: {error.strerror}") from None
    if not re.fullmatch(r"[!-~]+", token):
        raise SettingsError(
            "the file that http-token-file names must hold one word of ASCII; `openssl rand -hex 32` makes one"
        )
    return token.encode()


class Access:
    def __init__(self, token: bytes | None, origins: Sequence[str], *, on_loopback: bool) -> None:
        self.token = token
        self.origins = origins
        self._on_loopback = on_loopback
        self._names = frozenset(urlsplit(origin).hostname for origin in origins)

    def require(self, request: Request, *, token_in_query: bool = False) -> None:
        """A browser's EventSource cannot set a header, so its route takes the token in the query too."""
        if self.token:
            scheme, _, given = _header(request, b"authorization").partition(b" ")
            offered = [given.strip()] if scheme.lower() == b"bearer" else []
            if token_in_query:
                offered += parameters(request.scope).get("access_token", [])[:1]
            if not any(hmac.compare_digest(self.token, token) for token in offered):
                cause = "the token is wrong" if offered else "a token is needed"
                challenge = {"WWW-Authenticate": "Bearer"}
                raise HTTPException(401, f"{cause}; send the header `Authorization: Bearer TOKEN`", challenge)
        elif self._on_loopback and not _is_allowed_host(_header(request, b"host"), self._names):
            raise HTTPException(403, "this host name is not allowed; use localhost, or name it in http-origins")


def _header(request: Request, wanted: bytes) -> bytes:
    value: bytes = dict(request.scope["headers"]).get(wanted, b"")
    return value


@lru_cache(maxsize=32)
def _is_allowed_host(host: bytes, names: frozenset[str | None]) -> bool:
    """Any site can point a name of its own at loopback, and its pages would then count as the same origin."""
    try:
        name = urlsplit(f"//{host.decode()}").hostname or "localhost"
        return name in names or name.rpartition(".")[2] == "localhost" or bool(ipaddress.ip_address(name))
    except ValueError:
        return False

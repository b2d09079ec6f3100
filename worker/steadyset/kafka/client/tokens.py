"""OAUTHBEARER tokens from the user's callback, shared by all of a process's clients."""

import logging
import threading
import time
from typing import Annotated, Any

import msgspec

from steadyset.errors import SettingsError
from steadyset.kafka.client.properties import uses_tokens
from steadyset.service.logs import Throttle
from steadyset.settings.imports import import_name

_RETRY_SECONDS = 1.0
_LATEST_IN_SECONDS = 1e11
"""The year 5138. A larger expiry is in milliseconds."""

log = logging.getLogger(__name__)


class _Token(msgspec.Struct, array_like=True, forbid_unknown_fields=True):
    """The patterns are the client's, which otherwise fails only after 10 seconds and names no cause."""

    text: Annotated[str, msgspec.Meta(pattern=r"^\s*[!-~]+\s*$")]
    expiry: float
    principal: str = ""
    extensions: dict[Annotated[str, msgspec.Meta(pattern="^(?!auth$)[A-Za-z]+$")], str] = {}


class Tokens:
    """The client calls it from a thread of its own. While the callback fails, the last token serves."""

    def __init__(self, path: str, properties: dict[str, str]) -> None:
        self._callback = import_name(path, "the token callback")
        if not callable(self._callback):
            raise SettingsError(f"the token callback {path} is not a function")
        if not uses_tokens(properties) or not properties.get("security.protocol", "").upper().startswith("SASL"):
            raise SettingsError(
                "token-callback needs the Kafka properties sasl.mechanism=OAUTHBEARER and security.protocol=SASL_SSL"
            )
        if properties.get("sasl.oauthbearer.method") == "oidc":
            raise SettingsError("token-callback and sasl.oauthbearer.method=oidc both fetch tokens; give one of them")
        self._config = properties.get("sasl.oauthbearer.config")
        self._lock = threading.Lock()
        self._throttle = Throttle(log)
        self._token = _Token("", 0.0)
        self._renew_at = 0.0
        self.trouble = "the token callback gives tokens that expire at once"
        """Why there is no token, where there is none."""

    def __call__(self, config: str | None) -> tuple[Any, ...]:
        token = self._current()
        if token.expiry <= time.time():
            raise ConnectionError(self.trouble)  # the client asks again in 10 seconds
        return msgspec.structs.astuple(token)

    def ready(self) -> bool:
        """Whether a new client will get a token at once. It cannot be made without one."""
        token = self._current()
        self._renew_at = max(self._renew_at, time.time() + _RETRY_SECONDS / 10)
        return token.expiry > time.time() + _RETRY_SECONDS

    def _current(self) -> _Token:
        with self._lock:
            if time.time() >= self._renew_at:
                self._renew()
            return self._token

    def _renew(self) -> None:
        try:
            given = self._callback(self._config)
        except Exception as error:
            self._failed(error)
            return
        try:
            token = msgspec.convert(given, _Token)
        except msgspec.ValidationError as error:  # it names types and places, and never a value
            raise SettingsError(
                f"the token callback must return (token, expiry) or (token, expiry, principal, extensions): {error}"
            ) from None
        token.text = token.text.strip()  # as read from a file
        if token.expiry > _LATEST_IN_SECONDS:
            token.expiry /= 1000
        self._token, self._renew_at = token, max((time.time() + token.expiry) / 2, time.time() + _RETRY_SECONDS)

    def _failed(self, error: Exception) -> None:
        self.trouble = f"the token callback raised {type(error).__name__}: {error}"
        for secret in filter(None, (self._token.text, self._config)):
            self.trouble = self.trouble.replace(secret, "***")
        self._renew_at = time.time() + _RETRY_SECONDS
        if not self._token.text:
            state = "there is no token yet"
        else:
            state = "the last token " + ("still holds" if self._token.expiry > time.time() else "has expired")
        self._throttle.warning(state, "%s; %s, and it will be called again", self.trouble, state)

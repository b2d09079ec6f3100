"""The registry's addresses, and the secrets that let us in. No message here shows a value or a path."""

import re
import ssl
from base64 import b64encode
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from steadyset.errors import SettingsError
from steadyset.settings.model import SourceSettings
from steadyset.settings.problems import suggestion
from steadyset.terminal import quoted

_BASIC, _BEARER = "basic.auth.user.info", "bearer.auth.token"
_CA, _CERTIFICATE, _KEY = _LOCATIONS = "ssl.ca.location", "ssl.certificate.location", "ssl.key.location"
_KEY_PASSWORD = "ssl.key.password"
_PROPERTIES = (_BASIC, _BEARER, *_LOCATIONS, _KEY_PASSWORD)
_VISIBLE_ASCII = re.compile(r"[!-~]+")
_HOST = re.compile(r"[\w.-]+|[\da-f:.]+")


class Address(NamedTuple):
    origin: str
    """The only part that a message may show."""
    path: str
    user_info: str | None


class Access:
    """It reads the files again for each request, so that they can be rotated."""

    def __init__(self, settings: SourceSettings) -> None:
        urls = settings.schema_registry.get_secret_value() if settings.schema_registry else ""
        self.addresses = [_address(url) for url in re.split(r"\s*,\s*(?=\w+://)", urls.strip())]
        self._settings = settings
        self._uses_tls = any(address.origin.startswith("https:") for address in self.addresses)
        self._tls: tuple[object, ssl.SSLContext] | None = None
        self._check_names({*settings.registry, *settings.registry_files})
        self.has_credentials = any(map(self.headers, self.addresses))
        self.tls()  # A bad certificate is reported at the start.

    def headers(self, address: Address) -> dict[str, str]:
        if (token := self._property(_BEARER)) is not None:
            if not _VISIBLE_ASCII.fullmatch(token := token.strip()):
                raise SettingsError(f"the registry property {_BEARER} must be the token alone, on one line")
            return {"Authorization": f"Bearer {token}"}
        if (user_info := address.user_info or self._property(_BASIC)) is None:
            return {}
        if ":" not in user_info:
            raise SettingsError(f"the registry property {_BASIC} must be user:password")
        return {"Authorization": f"Basic {b64encode(user_info.encode(errors='surrogateescape')).decode()}"}

    def tls(self) -> ssl.SSLContext | None:
        """The same object for as long as its files stay the same."""
        if not self._uses_tls:
            return None
        ca, certificate, key = locations = [self._property(name) for name in _LOCATIONS]
        password = self._property(_KEY_PASSWORD)
        made_of = (password, list(map(_file_version, _LOCATIONS, locations)))
        if self._tls is None or self._tls[0] != made_of:
            self._tls = made_of, _context(ca, certificate, key, password)
        return self._tls[1]

    def _check_names(self, names: set[str]) -> None:
        if unknown := names.difference(_PROPERTIES):
            name = min(unknown)
            raise SettingsError(f"unknown registry property {quoted(name)}{suggestion(name, _PROPERTIES)}")
        if (_BASIC in names) + (_BEARER in names) + any(address.user_info for address in self.addresses) > 1:
            raise SettingsError(f"give the registry only one of {_BASIC}, {_BEARER} and a user in its URL")
        if not self._uses_tls and any(name.startswith("ssl.") for name in names):
            raise SettingsError("the registry's ssl properties need a schema-registry that starts with https://")
        if _CERTIFICATE not in names and names & {_KEY, _KEY_PASSWORD}:
            raise SettingsError(f"the registry's client key also needs {_CERTIFICATE}")

    def _property(self, name: str) -> str | None:
        if (path := self._settings.registry_files.get(name)) is None:
            given = self._settings.registry.get(name)
            return None if given is None else given.get_secret_value()
        try:
            return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, ValueError) as error:
            # Not the path: it may be the secret itself, given to the wrong setting.
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(f"cannot read the file that registry-files names for {quoted(name)}: {cause}")


def _address(url: str) -> Address:
    try:
        parts = urlsplit(url)
        sound = parts.scheme in ("http", "https") and parts.port != 0 and _HOST.fullmatch(parts.hostname or "")
    except ValueError:
        sound = False
    # An @ in the path means that a password's slash has cut the host short.
    if not sound or not _VISIBLE_ASCII.fullmatch(url) or parts.query or parts.fragment or "@" in parts.path:
        raise SettingsError(
            "schema-registry must be a URL such as https://host:8081; percent-encode a password that is part of it"
        )
    user_info = unquote(f"{parts.username}:{parts.password or ''}") if parts.username or parts.password else None
    return Address(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}", parts.path.rstrip("/"), user_info)


def _file_version(name: str, location: str | None) -> object:
    if location is None:
        return None
    try:
        status = Path(location).stat()
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "that is no path"
        raise SettingsError(f"cannot read the file that the registry property {name} names: {cause}") from None
    return location, status.st_ino, status.st_mtime_ns, status.st_size


def _context(ca: str | None, certificate: str | None, key: str | None, password: str | None) -> ssl.SSLContext:
    try:
        is_folder = ca and Path(ca).is_dir()
        context = ssl.create_default_context(capath=ca) if is_folder else ssl.create_default_context(cafile=ca)
    except OSError:
        raise SettingsError(f"the registry property {_CA} must name a readable file of PEM certificates") from None
    # From Python 3.13 the default refuses an authority without key usage, which `openssl req -x509` leaves out.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    try:
        if certificate:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(certificate, key, lambda: password or "")
    except (OSError, ValueError):
        remedy = f"{_CERTIFICATE} and {_KEY} must be readable PEM files that match, and {_KEY_PASSWORD} must fit"
        raise SettingsError(f"cannot load the registry's client certificate; {remedy}") from None
    return context

"""One HTTP request. Its failures are put in our words, as a server's or a library's might repeat a secret."""

import ssl
import time

import urllib3

from steadyset.errors import SettingsError
from steadyset.events.registry.access import Access, Address
from steadyset.events.registry.model import UnavailableError

_SILENCE_SECONDS = 10.0
_ANSWER_SECONDS = 60.0
_MAX_ANSWER_BYTES = 64 * 2**20
_ACCEPT = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}


class Transport:
    def __init__(self, access: Access) -> None:
        self._access = access
        self._tls: ssl.SSLContext | None = None
        self._pool = urllib3.PoolManager()

    def get(self, address: Address, path: str) -> tuple[int, bytes]:
        """The status and the body. A redirect is not followed, so the secrets go nowhere else."""
        try:
            headers, tls = self._access.headers(address), self._access.tls()
        except SettingsError as error:
            raise UnavailableError(str(error)) from None
        if tls is not self._tls:
            self.close()
            self._tls, self._pool = tls, urllib3.PoolManager(ssl_context=tls)
        try:
            response = self._pool.request(
                "GET",
                address.origin + address.path + path,
                headers=_ACCEPT | headers,
                timeout=_SILENCE_SECONDS,
                retries=False,
                redirect=False,
                preload_content=False,
            )
            return response.status, _body(response)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            self.close()
            raise UnavailableError(f"the registry at {address.origin} {_explained(error)}") from None

    def close(self) -> None:
        self._pool.clear()


def _body(response: urllib3.BaseHTTPResponse) -> bytes:
    body, deadline = bytearray(), time.monotonic() + _ANSWER_SECONDS
    while piece := response.read1(2**16):
        body += piece
        if len(body) > _MAX_ANSWER_BYTES or time.monotonic() > deadline:
            response.close()
            raise TimeoutError
    response.release_conn()
    return bytes(body)


def _explained(error: BaseException) -> str:
    while not isinstance(error, OSError) and (inner := error.__cause__ or error.__context__):
        error = inner
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = getattr(error, "verify_message", "it is for another host")
        return f"has a certificate that is not trusted ({cause}); check ssl.ca.location and the URL's host"
    if isinstance(error, ssl.SSLError):
        return f"fails at TLS ({error.reason}); check that it speaks https, and if it wants ssl.certificate.location"
    if isinstance(error, TimeoutError):
        return "does not answer in time; check its load and the network"
    if isinstance(error, ConnectionResetError | BrokenPipeError) or not isinstance(error, OSError):
        return "breaks off; check that it is running, the URL's scheme, and if it wants ssl.certificate.location"
    return f"cannot be reached ({error.strerror}); check schema-registry, and that it is running"

"""Where a broker is, and how to log in to it."""

import os
import ssl
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from acqd.errors import UserError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
File = str | os.PathLike[str] | None


@dataclass(frozen=True)
class Broker:
    """`url` is mqtt://host:port, or mqtts://host:port for TLS. The files are in PEM form."""

    url: str = DEFAULT_URL
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: File = None  # left out: the system's authorities
    cert_file: File = None
    key_file: File = None

    def __post_init__(self) -> None:
        if "@" in self.url:  # the message must not repeat it
            raise UserError(
                "the broker's URL holds a login, which would reach logs and recordings. "
                "Give the user name on its own, and the password in a file or the environment"
            )
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise UserError(
                f"{self.url!r} is not a broker's URL. Write mqtt://host:port, or mqtts:// for TLS"
            )
        if not self._secure and (self.ca_file or self.cert_file or self.key_file):
            raise UserError(f"certificates need TLS, but the URL is {self.url}. Write mqtts://")
        if self.key_file and not self.cert_file:
            raise UserError("a key needs its certificate. Give cert_file too")
        if self.password is not None and self.username is None:
            raise UserError("a password needs a user name. Give username too")

    @property
    def _secure(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def port(self) -> int:
        return urlsplit(self.url).port or (8883 if self._secure else 1883)

    def tls(self) -> ssl.SSLContext | None:
        """A context that checks the broker's certificate and name, or None without TLS."""
        if not self._secure:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file:
                # An empty password makes an encrypted key an error instead of a hidden prompt.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            files = ", ".join(str(f) for f in (self.ca_file, self.cert_file, self.key_file) if f)
            raise UserError(
                f"the certificates ({files}) cannot be loaded: {error.strerror or error}. "
                "Each must be a readable PEM file, and the key must not be encrypted"
            ) from None
        return context

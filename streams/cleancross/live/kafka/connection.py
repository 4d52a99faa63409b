"""The `[kafka]` section: one set of settings for every client."""

import logging
import ssl
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, SecretStr, field_validator, model_validator

from cleancross.errors import SettingsError
from cleancross.settings import Section, Settings

# librdkafka reports each failed attempt to connect; the roles say it once, in their own words.
CLIENT_LOG = logging.getLogger("cleancross.librdkafka")
CLIENT_LOG.propagate = False
CLIENT_LOG.addHandler(logging.NullHandler())


class Credentials(Section):
    """The keys that the brokers' section shares with the schema registry's."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    username: str | None = None
    password: SecretStr | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @field_validator("ca_file", "cert_file", "key_file")
    @classmethod
    def _exists(cls, path: Path | None) -> Path | None:
        if path is not None and not path.is_file():
            raise ValueError(f"{path} is not a file")
        return path

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("username and password go together")
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("cert_file and key_file go together")
        return self


class KafkaSettings(Credentials):
    servers: str = ""
    prefix: str = Field("cleancross.", pattern=r"^[A-Za-z0-9._-]{0,200}$")
    timeout_seconds: float = Field(10, gt=0)
    # A worker that dies is replaced after this long. Brokers accept 6 seconds or more by default.
    session_timeout_seconds: float = Field(10, ge=1)

    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    tls: bool = False  # implied by any of the files
    key_password: SecretStr | None = None

    @classmethod
    def from_settings(
        cls, settings: Settings, kafka: str | None = None, prefix: str | None = None
    ) -> Self:
        section = settings.section("kafka", cls, servers=kafka, prefix=prefix)
        if not section.servers:
            raise SettingsError("no broker is named: give --kafka HOST:PORT")
        return section

    @field_validator("servers")
    @classmethod
    def _no_credentials(cls, servers: str) -> str:
        if "@" in servers or "/" in servers:
            raise ValueError("give HOST:PORT alone; a user and password go in the [kafka] section")
        return servers

    @property
    def uses_tls(self) -> bool:
        return self.tls or bool(self.ca_file or self.cert_file)

    def topic(self, name: str) -> str:
        return self.prefix + name

    def group(self, role: str) -> str:
        return self.prefix + role

    def client(self, **extra: Any) -> dict[str, Any]:
        """A confluent-kafka configuration. In `extra`, underscores may stand for dots."""
        protocols = ("SASL_PLAINTEXT", "SASL_SSL") if self.username else ("PLAINTEXT", "SSL")
        config = {
            "bootstrap.servers": self.servers,
            "client.id": "cleancross",
            "security.protocol": protocols[self.uses_tls],
            "sasl.mechanism": self.sasl_mechanism if self.username else None,
            "sasl.username": self.username,
            "sasl.password": self.password and self.password.get_secret_value(),
            "ssl.ca.location": self.ca_file and str(self.ca_file),
            "ssl.certificate.location": self.cert_file and str(self.cert_file),
            "ssl.key.location": self.key_file and str(self.key_file),
            "ssl.key.password": self.key_password and self.key_password.get_secret_value(),
            "reconnect.backoff.max.ms": 1000,
            "enable.metrics.push": False,
            "logger": CLIENT_LOG,
        }
        for name, value in extra.items():
            config[name if name.endswith(("_cb", "on_commit")) else name.replace("_", ".")] = value
        return {name: value for name, value in config.items() if value is not None}

    def ssl_context(self) -> ssl.SSLContext:
        """For Faust, whose client takes Python's own TLS settings."""
        context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            password = self.key_password.get_secret_value() if self.key_password else ""
            context.load_cert_chain(self.cert_file, self.key_file, password)
        return context

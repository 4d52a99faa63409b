"""The `[webhook]` section."""

import base64
from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, SecretStr, field_validator, model_validator
from yarl import URL

from cleancross.model.findings import Severity
from cleancross.settings import Section

_SHORTEST_KEY = 24
_SLACK_HOSTS = ("hooks.slack.com", "hooks.slack-gov.com")


class WebhookSettings(Section):
    model_config = ConfigDict(hide_input_in_errors=True)

    url: SecretStr | None = None  # a Slack URL is itself the credential
    format: Literal["json", "slack"] | None = None  # by default, told from the URL
    secret: SecretStr | None = None  # several, apart by spaces, while one replaces another
    authorization: SecretStr | None = None
    ca_file: Path | None = None
    proxy: SecretStr | None = None
    console_url: str | None = None

    min_severity: Severity = "low"
    advisory: bool = True
    health: bool = True

    timeout_seconds: float = Field(10, gt=0, le=120)
    attempts: int = Field(8, ge=1)
    first_retry_seconds: float = Field(1, gt=0)
    longest_retry_seconds: float = Field(60, gt=0)
    resend_seconds: float = Field(3600, gt=0)

    @field_validator("url", "secret", "authorization", "proxy", "console_url", mode="before")
    @classmethod
    def _blank_is_unset(cls, value: object) -> object:
        """Compose passes an unset variable as an empty one, and a secret's file ends a line."""
        return (value.strip() or None) if isinstance(value, str) else value

    @field_validator("url", "proxy")
    @classmethod
    def _is_secret_address(cls, value: SecretStr | None) -> SecretStr | None:
        if value:
            _web_address(value.get_secret_value())
        return value

    @field_validator("console_url")
    @classmethod
    def _is_address(cls, value: str | None) -> str | None:
        return value and str(_web_address(value)).rstrip("/")

    @field_validator("secret")
    @classmethod
    def _holds_keys(cls, value: SecretStr | None) -> SecretStr | None:
        _keys(value)
        return value

    @field_validator("authorization")
    @classmethod
    def _fits_a_header(cls, value: SecretStr | None) -> SecretStr | None:
        text = value.get_secret_value() if value else ""
        if not (text.isascii() and text.isprintable()):
            raise ValueError("must be one line of ASCII, such as 'Bearer TOKEN'")
        return value

    @model_validator(mode="after")
    def _has_one_login(self) -> Self:
        if self.authorization and self.url:
            url = URL(self.url.get_secret_value())
            if url.user is not None or url.password is not None:
                raise ValueError("give a user in url, or authorization, but not both")
        return self

    def signing_keys(self) -> list[bytes]:
        return _keys(self.secret)

    def speaks_slack(self) -> bool:
        if self.format is None and self.url:
            return URL(self.url.get_secret_value()).host in _SLACK_HOSTS
        return self.format == "slack"


def _web_address(text: str) -> URL:
    try:
        url = URL(text)
        usable = url.scheme in ("http", "https") and url.port and (url.host or "").encode("idna")
    except ValueError:
        usable = False
    if not usable or not text.isprintable() or " " in text:
        raise ValueError("must look like https://HOST/PATH")
    return url


def _keys(secret: SecretStr | None) -> list[bytes]:
    words = secret.get_secret_value().split() if secret else []
    try:
        bare = (word.removeprefix("whsec_").rstrip("=") for word in words)
        keys = [base64.b64decode(word + "=" * (-len(word) % 4), validate=True) for word in bare]
    except ValueError:
        keys = [b""]
    if any(len(key) < _SHORTEST_KEY for key in keys):
        raise ValueError(
            f"must be at least {_SHORTEST_KEY} random bytes in base64, "
            "such as `openssl rand -base64 32` prints"
        )
    return keys

"""Messages framed for a schema registry: a zero byte, a schema id, then Avro or JSON.

Each becomes the contract's JSON, so that one reader decides what is a valid event.
"""

import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import msgspec
from pydantic import Field, field_validator

from cleancross.errors import CleancrossError, SettingsError
from cleancross.live.kafka.connection import Credentials
from cleancross.model.parsing import MAX_RECORD_BYTES, Unreadable
from cleancross.model.records import Batch, Place, Reject

_HEADER_BYTES = 5
_SCHEMA_NOT_FOUND = 40403  # the registry's own code. A bare 404 may be a proxy, or a wrong URL
_ASK_AGAIN_SECONDS = 2
# Else the deserializers would ask the registry about the topic's subject as well.
_BY_ID_ALONE: dict[str, Any] = {"subject.name.strategy": lambda context, record_name: None}
_INSTALL = "install cleancross with its `registry` extra"

Decoder = Callable[[bytes], bytes]


class RegistrySettings(Credentials):
    """The `[registry]` section."""

    url: str = ""
    timeout_seconds: float = Field(3, gt=0)

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("give the address alone; username and password have their own keys")
        if url and not (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname):
            raise ValueError("expected http://HOST:PORT or https://HOST:PORT")
        return url

    def client(self) -> dict[str, Any]:
        config = {
            "url": self.url,
            "timeout": self.timeout_seconds,
            "max.retries": 0,  # the sequencer retries, and serves its other topics meanwhile
            "basic.auth.user.info": self.password
            and f"{self.username}:{self.password.get_secret_value()}",
            "ssl.ca.location": self.ca_file,
            "ssl.certificate.location": self.cert_file,
            "ssl.key.location": self.key_file,
        }
        given = {name: value for name, value in config.items() if value is not None}
        return {name: str(v) if isinstance(v, Path) else v for name, v in given.items()}


class RegistryUnavailable(CleancrossError):
    """The registry gave no answer about a schema. The message may be good, so it must wait."""


def is_framed(raw: bytes) -> bool:
    return len(raw) > _HEADER_BYTES and raw[0] == 0


class SchemaRegistry:
    """Remembers every schema that it has seen, so an outage holds up only new ones."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._url = settings.url
        self._decoders: dict[int, Decoder] = {}
        # Recent failures by schema id, so that a backlog does not ask once for each message.
        self._failures: dict[int, Unreadable | RegistryUnavailable] = {}
        self._failures_expire = 0.0
        try:
            from confluent_kafka.schema_registry import SchemaRegistryClient, avro, json_schema
        except ImportError as missing:
            raise SettingsError(f"[registry] needs {missing.name}: {_INSTALL}") from None
        self._avro, self._json = avro.AvroDeserializer, json_schema.JSONDeserializer
        try:
            self._client = SchemaRegistryClient(settings.client())
        except (OSError, ValueError) as error:
            raise SettingsError(f"[registry]: {error}") from None

    def probe(self) -> None:
        """Raises unless a registry answers at the address and accepts our credentials."""
        try:
            self._client.get_subjects()
        except Exception as error:
            raise self._unavailable(error) from None

    def to_json(self, raw: bytes) -> bytes:
        if len(raw) > MAX_RECORD_BYTES:
            raise Unreadable(f"{len(raw):,} bytes is over the limit of {MAX_RECORD_BYTES:,}")
        schema_id = int.from_bytes(raw[1:_HEADER_BYTES])
        decode = self._decoders.get(schema_id) or self._learn(schema_id)
        try:
            return decode(raw)
        except Exception as error:  # damaged Avro fails in many ways
            cause = str(error) or type(error).__name__
            raise Unreadable(f"it does not fit schema {schema_id}: {cause:.200}") from None

    def _learn(self, schema_id: int) -> Decoder:
        if time.monotonic() > self._failures_expire:
            self._failures.clear()
        if schema_id not in self._failures:
            try:
                self._decoders[schema_id] = self._decoder(schema_id)
                return self._decoders[schema_id]
            except (Unreadable, RegistryUnavailable) as failure:
                self._failures[schema_id] = failure
                self._failures_expire = time.monotonic() + _ASK_AGAIN_SECONDS
        raise self._failures[schema_id].with_traceback(None)

    def _decoder(self, schema_id: int) -> Decoder:
        schema = self._fetch(schema_id)
        kind = schema.schema_type or "AVRO"
        if kind == "AVRO":
            avro = self._avro(self._client, conf=_BY_ID_ALONE)
            return lambda raw: msgspec.json.encode(_finite(avro(raw)))
        if kind == "JSON":
            # The text is passed on as it is, which keeps prices exact. Our own reader validates
            # it, so no `$ref` in a schema is ever fetched.
            deserializer: Any = self._json(
                schema,
                conf=_BY_ID_ALONE | {"validate": False},
                json_decode=bytes,
                schema_registry_client=self._client,
            )
            return lambda raw: bytes(deserializer(raw))
        raise Unreadable(f"schema {schema_id} is {kind}; only Avro and JSON Schema are read")

    def _fetch(self, schema_id: int) -> Any:
        """With all that it refers to, so that decoding needs no more of the registry."""
        try:
            schema = self._client.get_schema(schema_id)
        except Exception as error:
            # Ids are signed 32-bit numbers, and a registry refuses a larger one in its own way.
            if getattr(error, "error_code", None) == _SCHEMA_NOT_FOUND or schema_id >= 2**31:
                raise Unreadable(f"the schema registry has no schema {schema_id}") from None
            raise self._unavailable(error) from None
        waiting, fetched = list(schema.references or ()), set()
        while waiting:
            reference = waiting.pop()
            if (name := (reference.subject or "", reference.version or 0)) not in fetched:
                fetched.add(name)
                try:
                    found = self._client.get_version(*name, True)
                except Exception as error:
                    raise self._unavailable(error) from None
                waiting += found.schema.references or ()
        return schema

    def _unavailable(self, error: Exception) -> RegistryUnavailable:
        cause = " ".join(str(error).split()) or type(error).__name__
        return RegistryUnavailable(f"the schema registry at {self._url} failed: {cause:.200}")


def _finite(value: Any) -> Any:
    """JSON would write NaN as null, which reads as "no bid". As text it is refused."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def read_framed(
    registry: SchemaRegistry | None,
    raws: Sequence[bytes],
    offsets: Sequence[int],
    place_at: Callable[[int], Place],
    read_json: Callable[[Sequence[bytes], Sequence[int]], Batch],
) -> Batch:
    """Rejects and records keep the bytes that were on the topic. Raises `RegistryUnavailable`."""
    texts: dict[int, bytes] = {}
    framed = dict(zip(offsets, raws, strict=True))
    unread = []
    for offset, raw in framed.items():
        try:
            if registry is None:
                raise Unreadable("it is framed for a schema registry, and [registry] has no url")
            texts[offset] = registry.to_json(raw)
        except Unreadable as reason:
            unread.append(Reject(place_at(offset), str(reason), raw))
    batch = read_json(list(texts.values()), list(texts)) if texts else Batch()
    for record in batch.records:
        record.raw = framed[record.place.position]
    invalid = [Reject(r.place, r.reason, framed[r.place.position]) for r in batch.rejects]
    batch.rejects = sorted(unread + invalid, key=lambda reject: reject.place.position)
    batch.read += len(unread)
    return batch

"""The archive and the findings, in embedded ClickHouse or on a server."""

from cleancross.store.backend import StoreError
from cleancross.store.opening import open_store
from cleancross.store.sql import Nanos, raw_bytes
from cleancross.store.store import Store

__all__ = ["Nanos", "Store", "StoreError", "open_store", "raw_bytes"]

"""A ClickHouse server, through clickhouse-driver."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from clickhouse_driver import Client, defines, errors
from clickhouse_driver.block import BlockInfo, ColumnOrientedBlock
from clickhouse_driver.protocol import ClientPacketTypes

from cleancross.errors import CleancrossError, StoreUnavailable
from cleancross.store import native
from cleancross.store.address import Address
from cleancross.store.backend import INSERT_SETTINGS, MAX_QUERY_BYTES, Columns, Pool, refusal

_LOGIN_REFUSED = {192, 193, 194, 195, 516}
_DEFAULT_MAX_QUERY_BYTES = 2**18
_DATA_PACKET = bytes([ClientPacketTypes.DATA, 0])  # its type, and an empty table name
_BROKEN_LINE = (
    errors.NetworkError,
    errors.SocketTimeoutError,
    errors.UnexpectedPacketFromServerError,
    errors.UnknownPacketFromServerError,
    EOFError,
    OSError,
)

# The driver logs a traceback for each failure that it then raises, and we report in one line.
logging.getLogger("clickhouse_driver.connection").setLevel(logging.ERROR)


def _flags_serialization(connection: Any) -> bool:
    revision = connection.server_info.used_revision
    return bool(revision >= defines.DBMS_MIN_REVISION_WITH_CUSTOM_SERIALIZATION)


class _ExactBlocks:
    """Stands in for the driver's block reader, which rounds times to microseconds."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection

    def read(self, use_numpy: bool | None = None) -> Any:
        stream = self._connection.fin
        BlockInfo().read(stream)
        return native.read_block(stream, flags_serialization=_flags_serialization(self._connection))


class _Client(Client):  # type: ignore[misc]
    """The driver's client, reading and writing blocks as the embedded store does."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.connection.get_block_in_stream = lambda: _ExactBlocks(self.connection)

    def send_data(self, sample_block: Any, data: list[Columns], **_: object) -> None:
        connection, types = self.connection, dict(sample_block.columns_with_types)
        block = native.encode(data[0], types, flags_serialization=_flags_serialization(connection))
        connection.fout.write(_DATA_PACKET)
        BlockInfo().write(connection.fout)
        connection.fout.flush()
        connection.socket.sendall(b"".join(block))
        self.receive_profile_events()
        connection.send_data(ColumnOrientedBlock())  # an empty block ends the insert
        self.receive_profile_events()


class Server:
    """A connection that breaks is made again by the next call."""

    def __init__(self, address: Address) -> None:
        self.name = address.name
        self.database = address.database
        self._arguments = address.arguments
        self._outside = Pool(lambda: self._client(""), Client.disconnect)
        self._inside = Pool(lambda: self._client(self.database), Client.disconnect)

    def _client(self, database: str) -> _Client:
        return _Client(**self._arguments, database=database)

    @contextmanager
    def _connection(self, in_database: bool = True) -> Iterator[Any]:
        try:
            with (self._inside if in_database else self._outside).borrow() as client:
                yield client
        except errors.ServerException as error:
            raise self._refusal(error.code, error.message) from None
        except _BROKEN_LINE as error:
            raise StoreUnavailable(f"cannot reach the store {self.name}: {_cause(error)}") from None

    def _refusal(self, code: int, message: str) -> CleancrossError:
        if code not in _LOGIN_REFUSED:
            return refusal(self.name, code, message)
        return StoreUnavailable(
            f"the store {self.name} refuses the user {self._arguments['user']!r} or its password. "
            "Set CLEANCROSS_STORE_USER and CLEANCROSS_STORE_PASSWORD"
        )

    def run(self, sql: str, *, in_database: bool = True) -> dict[str, list[Any]]:
        # Asked for only when needed, because a read-only user may change no setting.
        long = len(sql.encode()) >= _DEFAULT_MAX_QUERY_BYTES
        settings = {"max_query_size": MAX_QUERY_BYTES} if long else None
        with self._connection(in_database) as client:
            data, header = client.execute(
                sql, columnar=True, with_column_types=True, settings=settings
            )
        return native.named(header, data)

    def insert(self, table: str, columns: Columns) -> None:
        statement = f"INSERT INTO `{table}` (`{'`, `'.join(columns)}`) VALUES"
        with self._connection() as client:
            client.execute(statement, [columns], settings=INSERT_SETTINGS)

    def close(self) -> None:
        self._inside.close()
        self._outside.close()


def _cause(error: Exception) -> str:
    if isinstance(error, errors.SocketTimeoutError | TimeoutError):
        return "it did not answer in time"
    if isinstance(error, errors.NetworkError | OSError):
        cause = " ".join(str(getattr(error, "message", error)).split())
        if "CERTIFICATE_VERIFY_FAILED" in cause:
            return f"{cause}. Name the certificate of its authority in [store] ca_file"
        return cause
    return (
        "the connection closed or spoke another protocol. The native port is usually 9000 "
        "for clickhouse:// and 9440 for clickhouses://"
    )

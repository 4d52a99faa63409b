"""Today's ClickHouse engine (chDB) behind the native protocol, for machines without Docker.

It speaks what clickhouse-driver sends: hello, ping, queries and uncompressed blocks, at the
driver's newest revision. It runs as a process, so that a test can stop or kill it.
"""

import contextlib
import re
import socket
import socketserver
import struct
import sys
from pathlib import Path

from clickhouse_driver import defines
from clickhouse_driver.block import BlockInfo
from clickhouse_driver.bufferedreader import CompressedBufferedReader
from clickhouse_driver.protocol import ClientPacketTypes as Asked
from clickhouse_driver.protocol import ServerPacketTypes as Said
from clickhouse_driver.reader import read_binary_bytes, read_binary_str
from clickhouse_driver.varint import make_varint, read_varint

from tests.support.services.runners import (
    LOOPBACK,
    LocalProcess,
    Service,
    accepts_connections,
    free_ports,
)

REVISION = defines.DBMS_MIN_REVISION_WITH_SYSTEM_KEYWORDS_TABLE
_BUFFER = 2**20
_NO_BLOCK = b"\0\0"
_BLOCK_INFO = b"\x01\x00\x02\xff\xff\xff\xff\x00"
_WIDTHS = {"Bool": 1, "Nothing": 1, "Date": 2, "DateTime": 4, "DateTime64": 8, "UUID": 16}


class ChdbServer(Service):
    """`with ChdbServer() as server:`. `stop`, `kill` and `start` keep the data and the port."""

    host = LOOPBACK
    user = "surveillance"
    password = "chdb-test-secret"

    def __init__(self):
        (self.port,) = free_ports(1)

    def url(self, database="cleancross"):
        return f"clickhouse://{self.user}:{self.password}@{self.host}:{self.port}/{database}"

    def _prepare(self):
        root = str(Path(__file__).parents[2])
        start = f"import sys; sys.path.insert(0, {root!r}); from {__name__} import serve; serve()"
        data = str(self.folder / "data")
        return LocalProcess([sys.executable, "-c", start, data, str(self.port)], self.folder)

    def _answers(self):
        return accepts_connections(self.port)


def _text(value):
    data = value if isinstance(value, bytes) else value.encode()
    return make_varint(len(data)) + data


def _split(column_type):
    """Array(String) is ("Array", ["String"])."""
    name, _, inner = column_type.partition("(")
    parts, depth = [""], 0
    for character in inner[:-1]:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return name.split()[-1], [part.strip() for part in parts]


def _values(stream, column_type, rows):
    """The bytes of so many values, found without the product's or the driver's codecs."""
    name, inner = _split(column_type)
    if not rows:
        return b""
    if name == "String":
        return b"".join(_text(bytes(read_binary_bytes(stream))) for _ in range(rows))
    if name == "Nullable":
        return stream.read(rows) + _values(stream, inner[0], rows)
    if name == "Tuple":
        return b"".join(_values(stream, part, rows) for part in inner)
    if name in ("Array", "Map"):
        ends = stream.read(8 * rows)
        (count,) = struct.unpack("<Q", ends[-8:])
        return ends + b"".join(_values(stream, part, count) for part in inner)
    if name == "LowCardinality":
        head = stream.read(16)
        flags, count = struct.unpack("<QQ", head)
        keys = _values(stream, re.sub(r"^Nullable\((.*)\)$", r"\1", inner[0]), count)
        return head + keys + stream.read(8 + (rows << (flags & 0xF)))
    if name == "FixedString":
        return stream.read(int(inner[0]) * rows)
    if name == "Decimal":
        digits = int(inner[0])
        return stream.read((4 if digits <= 9 else 8 if digits <= 18 else 16) * rows)
    return stream.read((_WIDTHS.get(name) or int(re.search(r"\d+", name)[0]) // 8) * rows)


def _reframed(stream, *, from_wire):
    """A block and its header. Only on the wire has each column a serialization flag."""
    width, height = read_varint(stream), read_varint(stream)
    pieces, header = [make_varint(width), make_varint(height)], [make_varint(width), b"\0"]
    for _ in range(width):
        name, column_type = read_binary_str(stream), read_binary_str(stream)
        if from_wire:
            stream.read(1)
        header.append(_text(name) + _text(column_type) + (b"" if from_wire else b"\0"))
        pieces.append(header[-1])
        if height:
            pieces.append(stream.read(8 * column_type.count("LowCardinality(")))
            pieces.append(_values(stream, column_type, height))
    return b"".join(pieces), b"".join(header)


class _Session(socketserver.BaseRequestHandler):
    def handle(self):
        import chdb

        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream = CompressedBufferedReader(lambda: self.request.recv(_BUFFER), _BUFFER)
        engine = chdb.connect(f"{self.server.folder}?max_query_size={2**26}")
        with contextlib.closing(engine), contextlib.suppress(EOFError, OSError):
            self.engine = engine
            greeted = self._greet()
            while greeted:
                if read_varint(self.stream) == Asked.PING:
                    self._send(Said.PONG)
                else:
                    self._query()

    def _send(self, packet, *pieces):
        self.request.sendall(b"".join([make_varint(packet), *pieces]))

    def _read(self, layout):
        """s is a string, v a varint, and a digit that many bytes."""
        readers = {"s": read_binary_bytes, "v": read_varint}
        return [
            readers[kind](self.stream) if kind in readers else self.stream.read(int(kind))
            for kind in layout
        ]

    def _refuse(self, message):
        code = re.search(r"Code: (\d+)", message)
        number = struct.pack("<i", int(code[1]) if code else 1001)
        self._send(Said.EXCEPTION, number, _text("DB::Exception"), _text(message), b"\0\0")

    def _greet(self):
        *_, database, user, password = self._read("vsvvvsss")
        try:
            if (user.decode(), password.decode()) != (ChdbServer.user, ChdbServer.password):
                raise RuntimeError("Code: 516. Authentication failed")
            if database:
                self.engine.query(f"USE `{database.decode()}`")
        except Exception as error:
            self._refuse(str(error))
            return False
        version = make_varint(25), make_varint(8), make_varint(REVISION)
        self._send(Said.HELLO, _text("chDB"), *version, _text("UTC"), _text("chDB"), bytes(10))
        self._read("s")
        return True

    def _skip_settings(self):
        while read_binary_bytes(self.stream):
            self._read("1s")

    def _receive_block(self):
        self._read("vs")
        BlockInfo().read(self.stream)
        return _reframed(self.stream, from_wire=True)[0]

    def _send_block(self, block, packet=Said.DATA):
        self._send(packet, _text(""), _BLOCK_INFO, block)

    def _query(self):
        self._read("s1sss81sssvvvsvv1vvv")  # the query's id and the client's particulars
        self._skip_settings()
        sql = self._read("svvs")[-1].decode()
        self._skip_settings()
        self._receive_block()
        insert = re.fullmatch(r"INSERT INTO (\S+) \((.*)\) VALUES", sql)
        try:
            self._insert(*insert.groups()) if insert else self._select(sql)
        except (EOFError, OSError):
            raise
        except Exception as error:
            self._refuse(str(error))
        else:
            self._send(Said.END_OF_STREAM)

    def _select(self, sql):
        pieces = iter([self.engine.query(sql, "Native").bytes() + _NO_BLOCK])
        result = CompressedBufferedReader(lambda: next(pieces, b""), _BUFFER)
        blocks = list(iter(lambda: _reframed(result, from_wire=False), (_NO_BLOCK, _NO_BLOCK)))
        # A real server begins with the columns and no rows.
        for block in [header for _, header in blocks[:1]] + [block for block, _ in blocks]:
            self._send_block(block)

    def _insert(self, table, columns):
        described = self.engine.query(f"DESCRIBE (SELECT {columns} FROM {table})", "TSVRaw")
        header = [line.split(b"\t")[:2] for line in described.bytes().splitlines()]
        sample = [_text(name) + _text(column_type) + b"\0" for name, column_type in header]
        self._send_block(make_varint(len(header)) + b"\0" + b"".join(sample))
        blocks = []
        while (block := self._receive_block()) != _NO_BLOCK:
            blocks.append(block)
            self._send_block(_NO_BLOCK, Said.PROFILE_EVENTS)
        with self.engine.send_insert(f"INSERT INTO {table} ({columns})", "Native") as rows:
            rows.append(b"".join(blocks))
            rows.finish()
        self._send_block(_NO_BLOCK, Said.PROFILE_EVENTS)


class _Listener(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


def serve():
    import chdb

    folder, port = sys.argv[1:]
    # The engine shuts down with its last connection, so one is held open.
    with contextlib.closing(chdb.connect(folder)), _Listener((LOOPBACK, int(port)), _Session) as s:
        s.folder = folder
        s.serve_forever()

"""FIX messages, cut out of a log and parsed."""

import re
from collections.abc import Container, Iterator, Mapping

import simplefix  # type: ignore[import-untyped]
from simplefix.errors import ParsingError  # type: ignore[import-untyped]

from cleancross.feeds.blobs import Stream, Unusable
from cleancross.feeds.text import KEPT_BYTES, decode, utf8_pieces
from cleancross.model.parsing import MAX_RECORD_BYTES, Unreadable
from cleancross.model.records import Place

# What follows the version is the log's separator: SOH, or a stand-in such as | or ^A.
_START = re.compile(rb"(?<![0-9])8=FIXT?\.\d\.\d(?:\.?SP\d)?([^\r\n=]{1,8}?)(?=(?:9|35)=)")
# CME's drop copy puts a whole message inside another, in tag 213.
_WRAPPER = re.compile(rb"(213=|RTRF(>|&gt;))\s*$")
_END_OF_WRAPPED = re.compile(rb"(<|&lt;)/RTRF")
_SECRETS = re.compile(rb"(?<![0-9])(554|925|96|1402|1404)=.*", re.DOTALL)
_SESSION_TAGS = {9, 10, 34, 43, 52, 97, 122, 369}
_PLAIN = re.compile(r"(?:[0-9]{1,9}=[^\x01]*\x01)*10=[0-9]+")
_LENGTH_TAGS = frozenset(simplefix.data.RAW_LEN_TAGS)
_SOH = b"\x01"


class Message:
    __slots__ = ("_first", "pairs", "place", "raw")

    def __init__(self, place: Place, raw: bytes, pairs: tuple[tuple[int, str], ...]) -> None:
        self.place, self.raw, self.pairs = place, raw, pairs
        self._first: dict[int | None, str] = {tag: text for tag, text in reversed(pairs) if text}

    def get(self, *tags: int | None) -> str | None:
        """The value of the first of these tags that is there."""
        for tag in tags:
            if tag in self._first:
                return self._first[tag]
        return None

    def need(self, what: str, *tags: int) -> str:
        value = self.get(*tags)
        if value is None:
            raise Unreadable(
                f"no {what} (tag {tags[0]}); other tags are set under [files.fix.tags]"
            )
        return value

    def entries(self, *starts: int) -> list["Message"]:
        """A repeating group's entries. Each runs to the next, and the last to the end."""
        if self._first.keys().isdisjoint(starts):
            return []
        start = next((tag for tag, _ in self.pairs if tag in starts), None)
        places = [index for index, (tag, _) in enumerate(self.pairs) if tag == start]
        spans = zip(places, [*places[1:], None], strict=False)
        return [Message(self.place, self.raw, self.pairs[first:end]) for first, end in spans]

    def only(self, tags: Container[int]) -> "Message":
        return Message(self.place, self.raw, tuple(pair for pair in self.pairs if pair[0] in tags))

    def but(self, changes: Mapping[int, str | None]) -> "Message":
        """With these tags set, or removed where the value is None."""
        given = tuple((tag, value) for tag, value in changes.items() if value is not None)
        kept = tuple(pair for pair in self.pairs if pair[0] not in changes)
        return Message(self.place, self.raw, given + kept)

    def over(self, *others: "Message") -> "Message":
        """With whatever it lacks taken from `others`."""
        pairs = sum((other.pairs for other in others), self.pairs)
        return Message(self.place, self.raw, pairs) if others else self


def cut_out(stream: Stream, encoding: str | None) -> Iterator[tuple[int, bytes]]:
    """Each line's messages, with what the logger put around them. A log may have no line ends."""
    line, rest = 1, b""
    try:
        for piece in utf8_pieces(stream, encoding, 2**20):
            *lines, rest = (rest + piece).split(b"\n")
            for text in lines:
                yield from ((line, part) for part in split_line(text.rstrip(b"\r")))
                line += 1
            *whole, rest = split_line(rest)
            yield from ((line, part) for part in whole)
            if len(rest) > MAX_RECORD_BYTES:
                raise Unusable(f"a message is longer than the limit of {MAX_RECORD_BYTES:,} bytes")
    except Unusable as damage:
        reason = f"{damage}; nothing from this line on could be read"
        raise Unusable(reason, line, without_secrets(rest[:KEPT_BYTES])) from None
    yield line, rest


def split_line(text: bytes) -> list[bytes]:
    """A line cut before each message but the first. A wrapped message stays in its wrapper."""
    starts = [match.start() for match in _START.finditer(text)][1:]
    cuts = [at for at in starts if not _WRAPPER.search(text[max(at - 20, 0) : at])]
    return [text[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]


def without_secrets(raw: bytes) -> bytes:
    """A damaged Logon is kept like any other reject, but only as far as its password."""
    return _SECRETS.sub(rb"\1=...", raw)


def without_passwords(log: bytes) -> bytes:
    """Many messages, with the values of those tags taken out and all else kept."""
    return re.sub(rb"(?<![0-9])(554|925|1402|1404)=[^\x01|^\n]*", rb"\1=", log)


def parse(place: Place, raw: bytes) -> Message | None:
    """None for a line with no message on it. Of a wrapper, the message inside."""
    start = _START.search(raw)
    if start is None:
        if re.search(rb"(?<![0-9])(8=FIX|(35|60|10)=\w)", raw):
            raise Unreadable("only part of a FIX message")
        return None
    inner = _START.search(raw, start.end())
    if inner and (closed := _END_OF_WRAPPED.search(raw, inner.end())):
        body = raw[inner.start() : closed.start()].replace(inner[1], _SOH).rstrip(_SOH)
        body += b"\x0110=000"  # the closing mark shows that it is whole, checksum or not
    else:
        start = inner or start
        body = raw[start.start() :].replace(start[1], _SOH)
    end = re.search(rb"\x0110=\d{1,3}", body)
    if end is None:
        raise Unreadable("the FIX message has no checksum (tag 10), so it may be cut short")
    text = decode(body[: end.end()])
    if _PLAIN.fullmatch(text):
        fields = (field.partition("=") for field in text.split("\x01"))
        pairs = tuple((int(tag), value.strip()) for tag, _, value in fields)
        if _LENGTH_TAGS.isdisjoint(tag for tag, _ in pairs):
            return Message(place, raw, pairs)
    # The value of a data field may hold separators, which only its length tells from real ones.
    parser = simplefix.FixParser(allow_empty_values=True)
    parser.append_buffer(body[: end.end()] + _SOH)
    try:
        parsed = parser.get_message()
    except (ValueError, ParsingError):
        parsed = None
    if parsed is None:
        raise Unreadable("not a FIX message: each field is a number, =, and a value")
    return Message(place, raw, tuple((tag, decode(value).strip()) for tag, value in parsed))


def identity(message: Message) -> object:
    """Equal for a message and its resend."""
    return tuple(pair for pair in message.pairs if pair[0] not in _SESSION_TAGS)

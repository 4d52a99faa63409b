"""The pipeline's log on stderr: one JSON object a line, or text for a person."""

import json
import logging
import sys
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
# These retry by themselves and log every attempt. The roles say once what it comes to.
_LIBRARIES = ("faust", "mode", "aiokafka", "asyncio", "clickhouse_driver")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": (record.threadName or "").replace("MainThread", "main").partition("-")[0],
            "logger": record.name,
            "message": record.getMessage(),
            **{name: value for name, value in vars(record).items() if name not in _STANDARD},
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields, default=str)


class TextFormatter(logging.Formatter):
    """A newline or an escape code in a user's id must not forge a line or redraw the screen."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)-7s %(message)s", "%X")

    def formatMessage(self, record: logging.LogRecord) -> str:
        return _spelt_out(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        # A traceback may quote a user's text too. Indented, none of it can pass for an entry.
        return "\n    ".join(map(_spelt_out, super().format(record).split("\n")))


def _spelt_out(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def configure_logs(style: str | None, *, verbose: bool) -> None:
    handler = logging.StreamHandler()
    if style == "text" or (style is None and sys.stderr.isatty()):
        handler.setFormatter(TextFormatter())
    else:
        handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    sys.excepthook = lambda *fault: logging.getLogger("cleancross").critical(
        "stopped by a fault of its own; a restart loses nothing", exc_info=fault
    )
    logging.getLogger("cleancross").setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.getLogger("cleancross.librdkafka").propagate = verbose
    for name in _LIBRARIES:
        # Never DEBUG: aiokafka would print the bytes of a SASL login.
        logging.getLogger(name).setLevel(logging.INFO if verbose else logging.CRITICAL + 1)

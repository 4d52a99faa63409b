"""Errors that reach the user as one line instead of a traceback."""

# Exit codes of a command that ran to its end. After one of these errors it is 2.
NOTHING_FAILED, FAILED, REJECTED = 0, 1, 3


class CleancrossError(Exception):
    """The work could not be done. The message says why and what to do."""


class SettingsError(CleancrossError):
    """A flag, variable or config file holds a value that cannot be used."""


class InputError(CleancrossError):
    """A file cannot be read at all."""


class StoreUnavailable(CleancrossError):
    """The store cannot be reached or opened just now."""


class BrokerUnavailable(CleancrossError):
    """Kafka cannot be reached, or refuses our credentials."""


class NewerFormat(CleancrossError):
    """Stored data was written by a later release."""

    def __init__(self, what: str, found: int, known: int) -> None:
        super().__init__(
            f"{what} has format {found}, and this release reads up to {known}: upgrade cleancross"
        )

"""The `[live]` section."""

from typing import Annotated

from pydantic import Field, StringConstraints

from cleancross.engine.clock import LookBack
from cleancross.model.times import SECOND
from cleancross.settings import Section

ExpectedFeed = Annotated[str, StringConstraints(pattern=r"^(nbbo|book|orders|futures):[A-Z]{1,6}$")]


class LiveSettings(Section):
    # For topics that do not exist yet.
    partitions: int = Field(6, ge=1, le=1_000)  # with 2, 4 or 8, SPX and VIX would share one
    replication_factor: int | None = Field(None, ge=1)  # None: the broker's default
    # Set on new topics, and on existing ones if given.
    input_retention_hours: float | None = Field(None, gt=0)
    tape_retention_hours: float | None = Field(None, gt=0)
    output_retention_hours: float | None = Field(None, gt=0)

    # A topic that is caught up stops holding back the others after this much silence.
    idle_seconds: float = Field(1, gt=0)
    # Events may be this far out of order without causing a revision.
    disorder_ms: float = Field(100, ge=0)

    look_back_seconds: float = Field(900, ge=0)
    look_back_quotes: int = Field(200_000, ge=0)
    checkpoint_seconds: float = Field(30, gt=0)

    # Watched for silence even if they have never been heard, as "feed:CLASS".
    expected_feeds: tuple[ExpectedFeed, ...] = ("nbbo:SPX",)
    undetermined_share: float = Field(0.2, gt=0, le=1)
    rejects_a_minute: int = Field(100, ge=1)

    @property
    def look_back(self) -> LookBack:
        return LookBack(int(self.look_back_seconds * SECOND), self.look_back_quotes)

"""One request, as a page or an API route is given it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property
from typing import Any

import jinja2
from aiohttp import web

from cleancross.errors import SettingsError
from cleancross.investigation.cases import CaseSettings
from cleancross.investigation.queue import page_number
from cleancross.investigation.rendering import environment, render
from cleancross.investigation.users import User
from cleancross.investigation.wording import parse_day
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import Store


@cache
def _templates() -> jinja2.Environment:
    """The console's own pages, beside those that bundles and reports share with it."""
    loaders = [jinja2.PackageLoader(f"cleancross.{name}") for name in ("console", "investigation")]
    return environment().overlay(loader=jinja2.ChoiceLoader(loaders))


@dataclass(frozen=True, kw_only=True)
class Visit:
    store: Store
    settings: Settings
    policy: Policy
    rulebook: Rulebook
    cases: CaseSettings
    user: User
    path: str
    parts: Mapping[str, str]  # of the path
    parameters: Sequence[tuple[str, str]]  # of the query, in which a name may repeat
    form: Mapping[str, str]
    body: bytes

    def page(self, template: str, status: int = 200, **values: Any) -> web.Response:
        page = _templates().get_template(template)
        shared = {"user": self.user, "here": self.path, "query": self.query, "cases": self.cases}
        body = render(page, standalone=False, **shared, **values).encode(errors="backslashreplace")
        return web.Response(body=body, status=status, content_type="text/html", charset="utf-8")

    @cached_property
    def query(self) -> dict[str, str]:
        """The first value of each parameter."""
        return dict(reversed(self.parameters))

    @property
    def day(self) -> date | None:
        text = self.parts.get("day") or self.query.get("day")
        try:
            return parse_day(text) if text else None
        except ValueError as error:
            raise SettingsError(f"day: {error}") from None

    @property
    def page_number(self) -> int:
        return page_number(self.query.get("page") or "1")


def attachment(name: str, content_type: str, body: bytes) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return web.Response(body=body, content_type=content_type, headers=headers)

"""The console's web server, in a thread of its own so that it can live beside a pipeline."""

import asyncio
import logging
import os
import ssl
import threading
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from cleancross.console import access, pages
from cleancross.console.options import ConsoleSettings, is_loopback
from cleancross.console.pages import Visit
from cleancross.errors import CleancrossError, SettingsError
from cleancross.investigation.cases import Refused
from cleancross.investigation.lookup import NotFound
from cleancross.investigation.rendering import STATIC
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import Store

log = logging.getLogger(__name__)

T = TypeVar("T")
Page = Callable[[Visit], web.Response]

_ALERT = "/alerts/{key}"
_SUBJECT = "/subjects/{kind:cross|order|futures}/{class}/{day}"
_PAGES: dict[str, Page] = {
    "/": pages.show_queue,
    _ALERT: pages.show_subject,
    _SUBJECT: pages.show_subject,
    f"{_SUBJECT}/bundle": pages.download_bundle,
    "/search": pages.show_search,
    "/feeds": pages.show_feeds,
    "/report": pages.show_report,
}
_PROBLEMS: dict[type[CleancrossError], tuple[int, str]] = {
    NotFound: (404, "Not found"),
    Refused: (400, "Not recorded"),
    SettingsError: (400, "That cannot be used"),
}


@contextmanager
def serve_in_background(
    store: Store, settings: Settings, address: str | None = None
) -> Iterator[str]:
    """Serve until the block ends, and give the console's URL. Port 0 takes any free port."""
    console = ConsoleSettings.load(settings, address)
    tls = _tls(console)
    if console.users and not tls and not is_loopback(console.host):
        log.warning("secrets will cross the network unencrypted: set [console] tls_certificate")
    runner = web.AppRunner(_application(store, settings, console), access_log=None)
    with _event_loop() as run:
        run(runner.setup())
        try:
            run(_listen(runner, console, tls))
            host = f"[{console.host}]" if ":" in console.host else console.host
            yield f"{'https' if tls else 'http'}://{host}:{runner.addresses[0][1]}"
        finally:
            run(runner.cleanup())


@contextmanager
def _event_loop() -> Iterator[Callable[[Coroutine[Any, Any, T]], T]]:
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="console", daemon=True)
    thread.start()
    try:
        yield lambda work: asyncio.run_coroutine_threadsafe(work, loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(loop.shutdown_default_executor(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _listen(
    runner: web.AppRunner, console: ConsoleSettings, tls: ssl.SSLContext | None
) -> None:
    try:
        await web.TCPSite(runner, console.host, console.port, ssl_context=tls).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise SettingsError(
            f"the console cannot listen on {console.listen}: {cause}. Give it another address"
        ) from None


def _tls(console: ConsoleSettings) -> ssl.SSLContext | None:
    if console.tls_certificate is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(console.tls_certificate, console.tls_key)
    except OSError as error:
        raise SettingsError(
            f"[console] tls_certificate and tls_key do not give a certificate and its key: {error}"
        ) from None
    return context


def _application(store: Store, settings: Settings, console: ConsoleSettings) -> web.Application:
    # A mistake in these is refused now, and not on some later page.
    settings.section("policy", Policy)
    Rulebook.from_settings(settings)

    def handler(page: Page) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            user, form = access.USER.get(), await _form(request)
            parts, query = dict(request.match_info), dict(request.query)
            visit = Visit(store, settings, user, request.path, parts, query, form)
            return await asyncio.to_thread(_answer, page, visit)

        return handle

    application = web.Application(middlewares=[access.guard(console)])
    application.on_response_prepare.append(access.add_security_headers)
    for path, page in _PAGES.items():
        application.router.add_get(path, handler(page))
    application.router.add_post(_ALERT, handler(pages.take_action))
    application.router.add_static("/static", STATIC)
    return application


async def _form(request: web.Request) -> dict[str, str]:
    try:
        fields = await request.post()
    except (ValueError, LookupError):
        raise web.HTTPBadRequest(text="The form cannot be read. Send it as UTF-8.") from None
    return {name: value for name, value in fields.items() if isinstance(value, str)}


def _answer(page: Page, visit: Visit) -> web.Response:
    try:
        return page(visit)
    except CleancrossError as error:
        status, heading = _PROBLEMS.get(type(error), (503, "The store did not answer"))
        note = visit.form.get("note", "")
        return visit.page("problem.html", status, heading=heading, problem=str(error), note=note)

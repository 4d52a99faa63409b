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

from cleancross.console import access, api, pages
from cleancross.console.openapi import show_document
from cleancross.console.options import ConsoleSettings, is_loopback
from cleancross.console.visit import Visit
from cleancross.errors import CleancrossError, SettingsError
from cleancross.investigation.cases import CaseSettings, Conflict, Refused
from cleancross.investigation.lookup import Ambiguous, NotFound
from cleancross.investigation.rendering import STATIC
from cleancross.investigation.users import Forbidden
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
_FORMS: dict[str, Page] = {
    _ALERT: pages.take_action,
    "/cases": pages.take_bulk_action,
    "/report": pages.sign_off,
}
_PROBLEMS: dict[type[CleancrossError], tuple[int, str]] = {
    NotFound: (404, "Not found"),
    Ambiguous: (409, "That id is not enough"),
    Forbidden: (403, "Not allowed"),
    Refused: (400, "Not recorded"),
    Conflict: (409, "Not recorded"),
    SettingsError: (400, "That cannot be used"),
}


@contextmanager
def serve_in_background(
    store: Store, settings: Settings, address: str | None = None
) -> Iterator[str]:
    """Serve until the block ends, and give the console's URL. Port 0 takes any free port."""
    console = ConsoleSettings.load(settings, address)
    tls = _tls(console)
    if (console.users or console.tokens) and not tls and not is_loopback(console.host):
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
    policy, rulebook = settings.section("policy", Policy), Rulebook.from_settings(settings)
    cases = CaseSettings.load(settings)

    def handler(page: Page) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            for_api = access.is_for_api(request)
            visit = Visit(
                store=store,
                settings=settings,
                policy=policy,
                rulebook=rulebook,
                cases=cases,
                user=access.USER.get(),
                path=request.path,
                parts=dict(request.match_info),
                parameters=list(request.query.items()),
                form={} if for_api else await _form(request),
                body=await _json(request) if for_api else b"",
            )
            return await asyncio.to_thread(_answer, page, visit, for_api)

        return handle

    application = web.Application(middlewares=[_errors_as_problems, access.guard(console)])
    application.on_response_prepare.append(access.add_security_headers)
    for path, page in _PAGES.items():
        application.router.add_get(path, handler(page))
    for path, page in _FORMS.items():
        application.router.add_post(path, handler(page))
    for route in api.ROUTES:
        application.router.add_route(route.method, access.API + route.path, handler(route.serve))
    application.router.add_get(
        f"{access.API}/openapi.json", handler(lambda visit: show_document(visit, console))
    )
    application.router.add_static("/static", STATIC)
    return application


@web.middleware
async def _errors_as_problems(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The API answers in JSON even when the guard, the router or a bug refuses the request."""
    if not access.is_for_api(request):
        return await handler(request)
    try:
        return await handler(request)
    except web.HTTPException as error:
        kept = {n: error.headers[n] for n in ("Allow", "WWW-Authenticate") if n in error.headers}
        return api.problem(error.status, error.text or error.reason, kept)
    except Exception:
        log.exception("%s %s failed", request.method, request.path)
        return api.problem(500, "The console's log has the cause.")


async def _json(request: web.Request) -> bytes:
    # A form on another site cannot send this type, which keeps such forms out.
    if request.method == "POST" and request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send JSON, with Content-Type: application/json.")
    return await request.read()


async def _form(request: web.Request) -> dict[str, str]:
    try:
        fields = await request.post()
    except (ValueError, LookupError):
        raise web.HTTPBadRequest(text="The form cannot be read. Send it as UTF-8.") from None
    return {name: value for name, value in fields.items() if isinstance(value, str)}


def _answer(page: Page, visit: Visit, for_api: bool) -> web.Response:
    try:
        return page(visit)
    except CleancrossError as error:
        status, heading = _PROBLEMS.get(type(error), (503, "The store did not answer"))
        if for_api:
            return api.problem(status, str(error))
        note = visit.form.get("note", "")
        return visit.page("problem.html", status, heading=heading, problem=str(error), note=note)

"""Who may use the console: the Host check, the cross-site check and authentication."""

import asyncio
import base64
import hmac
import ipaddress
import secrets
from contextvars import ContextVar

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from cleancross.console.credentials import NOBODY, hash_token, secret_matches
from cleancross.console.options import ConsoleSettings, is_loopback, split_address
from cleancross.investigation.users import LOCAL, User

USER: ContextVar[User] = ContextVar("user")
API = "/api/v1"

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self';"
    " img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none';"
    " frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


async def add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def is_for_api(request: web.Request) -> bool:
    return request.path == "/api" or request.path.startswith("/api/")


def guard(console: ConsoleSettings) -> Middleware:
    logins = _Logins({name: account.secret for name, account in console.users.items()})
    tokens = {token.hash: console.user_with(name, token) for name, token in console.tokens.items()}

    async def user_of(request: web.Request) -> User:
        scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
        scheme, for_api = scheme.lower(), is_for_api(request)
        if console.proxy_header:
            _refuse_all_but_the_proxy(request, console)
        if for_api and scheme == "bearer":
            if user := tokens.get(hash_token(credentials.strip())):
                return user
            # A proxy may pass on a bearer token of its own, beside the user that it names.
            if not (console.proxy_header and console.proxy_header in request.headers):
                raise _unauthorized(for_api, "That token is not known.")
        if console.proxy_header:
            return _proxied_user(request, console, console.proxy_header)
        if console.is_open:
            return LOCAL
        if scheme == "basic" and (name := await logins.name_of(credentials)):
            return console.user_with(name, console.users[name])
        advice = "Send a bearer token." if for_api else "Sign in with your name and secret."
        raise _unauthorized(for_api, advice)

    @web.middleware
    async def admit(request: web.Request, handler: Handler) -> web.StreamResponse:
        _refuse_foreign_host(request, console)
        _refuse_other_sites(request, console)
        USER.set(await user_of(request))
        return await handler(request)

    return admit


def _unauthorized(for_api: bool, advice: str) -> web.HTTPUnauthorized:
    challenge = (
        'Bearer realm="cleancross"' if for_api else 'Basic realm="cleancross", charset="UTF-8"'
    )
    return web.HTTPUnauthorized(headers={"WWW-Authenticate": challenge}, text=advice)


def _host_of(address: str) -> str | None:
    try:
        return split_address(address)[0]
    except ValueError:
        return None


def _refuse_foreign_host(request: web.Request, console: ConsoleSettings) -> None:
    """Against DNS rebinding: a site could point its own name here and read the pages."""
    host = _host_of(request.headers.get("Host", ""))
    reached_at = request.get_extra_info("sockname", (console.host,))[0]
    if not host or not (
        is_loopback(host) or host in (console.host, reached_at, *console.allowed_hosts)
    ):
        raise web.HTTPForbidden(
            text="This console does not answer to that host name."
            " If the name is yours, add it to allowed_hosts in [console]."
        )


def _refuse_other_sites(request: web.Request, console: ConsoleSettings) -> None:
    """Another site may link to a page, and nothing more. Browsers set these headers themselves."""
    site = request.headers.get("Sec-Fetch-Site")
    if request.method in ("GET", "HEAD"):
        allowed = site in (None, "none", "same-origin") or (
            request.headers.get("Sec-Fetch-Dest") == "document"
        )
    elif site is not None:
        allowed = site == "same-origin"
    elif is_for_api(request) and "Origin" not in request.headers:
        allowed = True  # a script: a browser names the origin of every POST
    else:
        origin = request.headers.get("Origin", "").partition("://")[2]
        # A proxy that rewrites Host leaves only Origin to carry the public name.
        rewritten = _host_of(request.host) not in console.allowed_hosts
        allowed = origin == request.host or (
            rewritten and _host_of(origin) in console.allowed_hosts
        )
    if not allowed:
        raise web.HTTPForbidden(
            text="Refused: the request does not come from the console's own pages."
            " A script must send the console's address in an Origin header."
        )


def _refuse_all_but_the_proxy(request: web.Request, console: ConsoleSettings) -> None:
    peer = ipaddress.ip_address(request.remote or "0.0.0.0")
    if not any(peer in network for network in console.trusted_proxies):
        raise web.HTTPForbidden(text="This console answers only its trusted proxy.")


def _proxied_user(request: web.Request, console: ConsoleSettings, header: str) -> User:
    names = request.headers.getall(header, [])
    if len(names) != 1 or not names[0].strip() or not names[0].isprintable():
        raise web.HTTPForbidden(text=f"The proxy must name one user in {header}.")
    listed = ",".join(request.headers.getall(console.proxy_groups_header or "", []))
    user = console.member_of(names[0].strip(), map(str.strip, listed.split(",")))
    if user is None:
        raise web.HTTPForbidden(text="You are in none of the groups that may use this console.")
    return user


class _Logins:
    """HTTP Basic. A hash is slow by design, so credentials that passed are remembered."""

    def __init__(self, users: dict[str, str]) -> None:
        self._users = users
        self._key = secrets.token_bytes(32)
        self._passed: set[bytes] = set()
        self._one_at_a_time = asyncio.Lock()

    async def name_of(self, encoded: str) -> str | None:
        try:
            credentials = base64.b64decode(encoded, validate=True).decode()
        except ValueError:
            return None
        name, _, secret = credentials.partition(":")
        return name if name and await self._knows(name, secret) else None

    async def _knows(self, name: str, secret: str) -> bool:
        token = hmac.digest(self._key, f"{name}:{secret}".encode(), "sha256")
        if token not in self._passed:
            async with self._one_at_a_time:
                if await asyncio.to_thread(secret_matches, secret, self._users.get(name, NOBODY)):
                    self._passed.add(token)
        return token in self._passed

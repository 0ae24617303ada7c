"""Runs the recorder, its integrations and its web server until a signal stops them."""

import asyncio
import ctypes
import logging
import platform
import signal
import socket
import ssl
import sys
from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Self

from aiohttp import WSCloseCode, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from macroblock.errors import Error, FileError, SettingError
from macroblock.recorder.integrations.hub import Integrations
from macroblock.recorder.recorder import Recorder
from macroblock.recorder.storage.volume import StorageUnavailableError
from macroblock.rtp.transport.sockets import parse_address, show_address
from macroblock.web import guards
from macroblock.web.watch.access import refuse_other_hosts
from macroblock.web.watch.request import Call
from macroblock.web.watch.routes import ROUTES
from macroblock.web.watch.site import Site

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_DESCRIPTORS = 4096
_STOPS = signal.SIGINT, signal.SIGTERM
_RELOADS = [signal.SIGHUP] if hasattr(signal, "SIGHUP") else []
log = logging.getLogger("macroblock.web")
# A client that does not speak HTTP is no fault of ours, and the complaint would quote its headers.
log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)


def serve(
    config: Path,
    announce: Callable[[str, str | None], None],
    *,
    listen: str | None = None,
    confirm_deletion: bool = False,
) -> None:
    """Calls `announce` with the page's URL and, at the first start, the admin's password."""
    _retain_freed_memory()
    _raise_descriptor_limit()
    with (
        Recorder(config, listen=listen, confirm_deletion=confirm_deletion) as recorder,
        # Windows' default loop has no `add_reader`, which MQTT and RTP over UDP need.
        asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner,
    ):
        runner.run(_serve(recorder, announce))


async def _serve(recorder: Recorder, announce: Callable[[str, str | None], None]) -> None:
    with _signals() as signals:
        async with Integrations(recorder) as integrations:
            async with WatchServer(recorder, integrations) as server:
                # The password is shown only once, so it is made after the port has been bound.
                password = None
                with suppress(StorageUnavailableError):
                    password = await asyncio.to_thread(recorder.accounts.first_password)
                announce(server.url, password)
                while await signals.get() not in _STOPS:
                    await asyncio.to_thread(_reload, recorder)
            await asyncio.to_thread(recorder.close)  # while the ends of events can still go out


def _retain_freed_memory() -> None:
    """Stops glibc from returning each frame's memory to the system and faulting it in again."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 8 << 20)
        mallopt(_M_ARENA_MAX, 1)  # What one camera's thread frees can then serve any other.


def _raise_descriptor_limit() -> None:
    """The usual limit of 256 or 1,024 is tight for 64 cameras beside two full servers."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _DESCRIPTORS if hard == resource.RLIM_INFINITY else min(_DESCRIPTORS, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _reload(recorder: Recorder) -> None:
    try:
        recorder.reload()
    except Error as error:
        log.error("nothing has changed: %s", error)
    else:
        log.info("cameras, sensors, modes, labels and retention have been read again")


@contextmanager
def _signals() -> Iterator[asyncio.Queue[int]]:
    loop, caught = asyncio.get_running_loop(), asyncio.Queue[int]()
    before = {number: signal.getsignal(number) for number in (*_STOPS, *_RELOADS)}
    for number in before:
        try:
            loop.add_signal_handler(number, caught.put_nowait, number)
        except NotImplementedError:  # on Windows
            signal.signal(number, lambda got, _: loop.call_soon_threadsafe(caught.put_nowait, got))
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class WatchServer:
    """`async with WatchServer(recorder, integrations) as server:` serves at `server.url`."""

    url: str
    site: Site
    app: web.Application

    def __init__(self, recorder: Recorder, integrations: Integrations) -> None:
        self._recorder, self._integrations = recorder, integrations

    async def __aenter__(self) -> Self:
        tls = _tls_context(self._recorder)
        async with AsyncExitStack() as stack:
            listener = stack.enter_context(_listen(self._recorder.config.web.listen))
            host, port = listener.getsockname()[:2]
            self.site = Site(self._recorder, self._integrations, port)
            stack.push_async_callback(asyncio.to_thread, self.site.close)
            self.app = _application(self.site)
            runner = web.AppRunner(
                self.app,
                handler_cancellation=True,
                shutdown_timeout=1,
                keepalive_timeout=75,
                auto_decompress=False,
                access_log=None,
                logger=log,
            )
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            assert runner.server
            accepting = asyncio.create_task(
                self.site.connections.serve(listener, runner.server, tls)
            )
            stack.push_async_callback(asyncio.wait, [accepting])
            stack.callback(accepting.cancel)
            self._stack = stack.pop_all()
        scheme = "https" if tls else "http"
        own_host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"{scheme}://{show_address((own_host, port))}/"
        # A link is opened on another machine, to which a loopback address would mean itself.
        link_host = host if host == own_host else socket.gethostname()
        self._recorder.links.server_url = f"{scheme}://{show_address((link_host, port))}/"
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()


def _listen(address: str) -> socket.socket:
    host, port = parse_address(address, ports=range(65536))
    try:
        family, *_, place = socket.getaddrinfo(
            host, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )[0]
        both = place[0] == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(place, family=family, dualstack_ipv6=both, backlog=1024)
    except OSError as error:
        reason = (error.strerror or str(error)).partition(" (")[0]
        raise SettingError(f"web.listen is {address!r}, which cannot be used: {reason}") from None


def _tls_context(recorder: Recorder) -> ssl.SSLContext | None:
    settings = recorder.config.web
    if not settings.certificate:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # With no password given, OpenSSL would wait for one at the terminal.
        context.load_cert_chain(settings.certificate, settings.key, password="")
    except OSError as error:
        reason = "" if isinstance(error, ssl.SSLError) else f": {error.strerror}"
        raise SettingError(
            f"web.certificate ({settings.certificate}) and web.key ({settings.key}) must be a "
            f"matching pair of PEM files, with no password{reason}"
        ) from None
    return context


def _application(site: Site) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        refuse_other_hosts(site, request)
        call = Call(site, request)
        if call.token is not None and not call.identity():
            await site.refresh_accounts()  # another process may just have made the token
        site.connections.on_request(request, is_signed_in=call.identity() is not None)
        if no_route := request.match_info.http_exception:
            call.signed_in()
            no_route.text = f"there is no route {request.method} {request.raw_path[:200]!r}"
        return await handler(request)

    async def close_sockets(_: web.Application) -> None:
        closings = [s.close(code=WSCloseCode.GOING_AWAY, drain=False) for s in site.sockets]
        await asyncio.gather(*closings)

    app = web.Application(middlewares=[_explain_errors, guard])
    app.on_response_prepare.append(guards.add_headers)
    app.on_shutdown.append(close_sockets)
    for route in ROUTES:
        app.router.add_route(route.method, route.path, partial(route.answer, site))
    return app


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Turns an error into a JSON response."""
    headers: dict[str, str] = {}
    try:
        return await handler(request)
    except web.HTTPError as error:
        status, reason = error.status, error.text
        headers = {key: value for key, value in error.headers.items() if key != "Content-Type"}
    except StorageUnavailableError as error:
        status, reason, headers = 503, str(error), {"Retry-After": "5"}
    except Error as error:
        status, reason = 500 if isinstance(error, FileError) else 400, str(error)
    return web.json_response({"error": reason}, status=status, headers=headers)

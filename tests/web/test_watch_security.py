"""Who may reach what."""

import asyncio
import re
import socket
import ssl
import urllib.error
import urllib.request

import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock.recorder.integrations.hub import Integrations
from macroblock.recorder.recorder import Recorder
from macroblock.web.watch import sessions
from macroblock.web.watch.request import MAX_TIME, parse_time
from macroblock.web.watch.routes import ROUTES
from macroblock.web.watch.server import WatchServer
from support import programs, tls, watching

pytestmark = pytest.mark.xdist_group("security")
OPEN = {
    "GET /",
    "POST /api/session",
    *(f"GET /static/{name}" for name in ("base.css", "icon.svg", "sign-in.css", "sign-in.js")),
    *(f"GET /static/{name}" for name in ("app.webmanifest", "icon.png")),
}
CALLS = [f"{route.method} {re.sub('{.*?}', 'door', route.path)}" for route in ROUTES]


@pytest.fixture(scope="module")
def watch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    web = {"listen": "127.0.0.1:0", "hosts": ["cameras.example"]}
    watching.configure(folder, {"door": "rtsp://ann:hush-hush@127.0.0.1:1/x"}, web=web)
    with watching.watch(folder) as running:
        assert running.password  # The recorder has now written the file of accounts.
        watching.add_user(folder, "ann", "quick to check")
        running.token("admin")  # This makes it read that file again.
        yield running


def with_server(folder, use):
    """Starts a recorder in this process, and gives what `use` returns for its address."""

    async def serve(recorder):
        async with Integrations(recorder) as hub, WatchServer(recorder, hub) as server:
            return await asyncio.to_thread(use, server.url)

    with Recorder(folder / "watch.toml") as recorder:
        return asyncio.run(serve(recorder))


def sign_in(watch, name, password, **headers):
    body = {"name": name, "password": password}
    return watch.ask("POST", "/api/session", body, role=None, headers=headers)


def cookie_of(answer):
    return {"Cookie": answer.headers["Set-Cookie"].partition(";")[0]}


def test_every_route_needs_a_sign_in(watch):
    for call in [*CALLS, "GET /api/nothing", "GET /static/app.js", "GET /recordings/index.sqlite"]:
        for headers in ({}, {"Authorization": "Bearer mb_0"}, {"Cookie": "macroblock=x"}):
            status = watch.ask(*call.split(), {}, role=None, headers=headers).status
            assert (status == 401) == (call not in OPEN), call
    assert b"sign-in.js" in watch.ask("GET", "/", role=None).body


def test_a_viewer_changes_nothing_and_a_sensor_sees_nothing(watch):
    for call in {call for call in CALLS if "/links/" not in call} - OPEN:
        method, path = call.split()
        is_admins = path.startswith(("/api/users", "/api/tokens")) or method != "GET"
        if call != "DELETE /api/session":
            assert (watch.ask(method, path, {}, role="viewer").status == 403) == is_admins, call
        is_trigger = call == "POST /api/sensors/door"
        assert (watch.ask(method, path, {}, role="sensor").status == 403) != is_trigger, call


def test_passwords_and_tokens_are_neither_stored_nor_logged(watch):
    assert sign_in(watch, "admin", watch.password).json == {
        "name": "admin",
        "role": "admin",
        "cameras": None,
    }
    stored = b"".join(path.read_bytes() for path in (watch.folder / "recordings").glob("*.*"))
    shown = watch.log + watch.ask("GET", "/api/cameras").body.decode()
    for secret in (watch.password, watch.token("admin"), "hush-hush"):
        assert secret.encode() not in stored and secret not in shown


def test_a_session_ends_with_its_password_or_a_sign_out(watch):
    assert watch.ask("POST", "/api/users/bo", {"password": "first one"}).status == 201
    answers = [sign_in(watch, "bo", "first one") for _ in range(2)]
    assert re.search("HttpOnly.*SameSite=Strict", answers[0].headers["Set-Cookie"])

    def ask(method, answer):
        return watch.ask(method, "/api/session", role=None, headers=cookie_of(answer)).status

    assert [ask("DELETE", answers[0]), *(ask("GET", each) for each in answers)] == [204, 401, 200]
    watch.ask("PATCH", "/api/users/bo", {"password": "second one"})
    assert ask("GET", answers[1]) == 401


def test_a_session_survives_a_restart_and_a_sign_out_does_too(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        watching.configure(tmp_path, {}, web={"listen": f"127.0.0.1:{free.getsockname()[1]}"})
    watching.add_user(tmp_path, "ann", "quick to check")

    def sign_in_twice_and_out_once(url):
        client = watching.Client(url)
        cookies = [cookie_of(sign_in(client, "ann", "quick to check")) for _ in range(2)]
        client.ask("DELETE", "/api/session", role=None, headers=cookies[0])
        return cookies

    def statuses(url):
        ask = watching.Client(url).ask
        return [ask("GET", "/api/session", role=None, headers=each).status for each in cookies]

    cookies = with_server(tmp_path, sign_in_twice_and_out_once)
    path = tmp_path / "recordings" / "sessions.json"
    assert cookies[1]["Cookie"].partition("=")[2] not in path.read_text()
    assert with_server(tmp_path, statuses) == [401, 200]


def test_a_removed_token_stops_working(watch):
    secret = watch.ask("POST", "/api/tokens/brief", {}).json["secret"]
    bearer = {"Authorization": f"Bearer {secret}"}
    assert watch.ask("GET", "/metrics", headers=bearer).status == 200
    watch.ask("DELETE", "/api/tokens/brief")
    assert watch.ask("GET", "/metrics", headers=bearer).status == 401


def test_guessing_is_limited(watch):
    guesser = {"X-Forwarded-For": "192.0.2.7"}
    statuses = [sign_in(watch, "ann", "guess", **guesser).status for _ in range(6)]
    assert statuses == [401] * 5 + [429]
    refusal = sign_in(watch, "ann", "quick to check", **guesser)
    assert refusal.status == 429 and 0 < int(refusal.headers["Retry-After"]) <= 60
    assert sign_in(watch, "ann", "quick to check").status == 200


def test_many_addresses_cannot_guess_one_name_nor_lock_its_user_out():
    now = [1000.0]
    tries = sessions.SignInLimiter(lambda: now[0])
    tries.begin("192.0.2.1", "ann")
    tries.succeeded("192.0.2.1", "ann")
    allowed = sum(not tries.begin(f"198.51.100.{n}", "Ann") for n in range(100))
    assert allowed == sessions.FAILURES_PER_NAME and not tries.begin("192.0.2.1", "ann")
    now[0] += sessions.PAUSE
    assert [bool(tries.begin(f"203.0.113.{n}", "ann")) for n in range(2)] == [False, True]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "cameras.example", "Origin": "https://cameras.example"}, 200),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "rebound.example"}, 421),
    ],
)
def test_other_sites_are_refused(watch, headers, status):
    assert watch.ask("PATCH", "/api/cameras/door", {}, headers=headers).status == status
    assert watch.ask("GET", "/api/live", headers=headers).status == {200: 426}.get(status, status)


def test_a_form_cannot_post(watch):
    headers = cookie_of(sign_in(watch, "ann", "quick to check")) | {"Content-Type": "text/plain"}
    assert watch.ask("POST", "/api/tokens/x", "{}", role=None, headers=headers).status == 415


@pytest.mark.parametrize(
    "path",
    [
        *("/static/../server.py", "/static/..%2Fserver.py", "/static/%2e%2e%5cserver.py"),
        *("/static//etc/passwd", "/api/cameras/%2e%2e/still?time=1", "/static/app.js%00"),
        "/api/cameras/..%2F..%2Fetc/export?start=0",
    ],
)
def test_no_path_leads_to_a_file(watch, path):
    assert watch.ask("GET", path).status == 404


@given(st.text("0123456789-+:.TZsmhde ", max_size=30) | st.text(max_size=10))
def test_any_text_is_a_time_or_is_refused(text):
    try:
        assert 0 <= parse_time("start", text, 1e9) <= MAX_TIME
    except mb.SettingError as refusal:
        assert str(refusal).startswith("start is")


@pytest.mark.parametrize("text", ["1e9", "-1000000000s"])
def test_a_time_is_not_guessed(text):
    with pytest.raises(mb.SettingError):
        parse_time("start", text, 5)


@programs.needs("openssl")
def test_tls(tmp_path):
    tls.make_certificate(tmp_path, "cert")
    web = {"listen": "127.0.0.1:0", "certificate": "cert.pem", "key": "cert.key"}
    watching.configure(tmp_path, {}, web=web)
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust)

    def ask(url):
        assert url.startswith("https://")
        urllib.request.build_opener(*handlers).open(f"{url}api/cameras")

    with pytest.raises(urllib.error.HTTPError, match="401"):
        with_server(tmp_path, ask)

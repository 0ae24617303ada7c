"""Where a suite's streams come from: folders, archives, and a server on loopback."""

import bz2
import gzip
import lzma
import tempfile
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock.conformance.suites import library
from support.suites import STREAM, run_suite, tarred, vector, zipped

PASSED = "passed: the MD5 matches"
ARCHIVES = {
    "gz": gzip.compress(STREAM, mtime=0),
    "bz2": bz2.compress(STREAM),
    "xz": lzma.compress(STREAM),
    "zip": zipped({"notes.txt": b"", "one.m2v": STREAM, "old/one.m2v": b""}),
    "nested.zip": zipped({"folder\\ONE.m2v": STREAM}),
    "tar": tarred({"./one.m2v": STREAM}),
    "tar.gz": gzip.compress(tarred({"a": b"", "one.m2v": STREAM}), mtime=0),
}


class Handler(BaseHTTPRequestHandler):
    """Each path has a list of answers: bytes, a status, a place to go, or bytes and a length."""

    def do_GET(self):
        self.server.asked.append(self.path)
        answers = self.server.answers.get(self.path, [404])
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        if isinstance(answer, int):
            self.send_error(answer)
            return
        self.send_response(302 if isinstance(answer, str) else 200)
        if isinstance(answer, str):
            self.send_header("Location", answer)
            answer = b""
        body, length = answer if isinstance(answer, tuple) else (answer, len(answer))
        self.send_header("Content-Length", length)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("MACROBLOCK_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(library, "RETRY_PAUSES", (0, 0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as serving:
        serving.answers, serving.asked = {}, []
        serving.url = f"http://127.0.0.1:{serving.server_port}"
        threading.Thread(target=serving.serve_forever, args=(0.01,), daemon=True).start()
        yield serving
        serving.shutdown()


def cached():
    return [path for path in Path("cache").rglob("*") if path.is_file()]


def test_each_kind_of_archive_is_downloaded_once_and_again_if_it_rots(cli, server):
    server.answers = {f"/a%20b.{kind}": [data] for kind, data in ARCHIVES.items()}
    vectors = [vector(kind, f"{server.url}/a b.{kind}", data) for kind, data in ARCHIVES.items()]
    for _ in range(2):
        assert run_suite(cli, vectors) == (0, [PASSED] * len(vectors))
        assert len(server.asked) == len(cached()) == len(vectors)
    cached()[0].write_bytes(b"rot")
    assert run_suite(cli, vectors)[0] == 0
    assert len(server.asked) == len(vectors) + 1


def test_a_failed_download_is_named_leaves_nothing_and_spares_the_rest(cli, server):
    server.answers = {
        "/other": [b"something else"],
        "/short": [(STREAM[:100], len(STREAM))],
        "/ftp": [server.url.replace("http", "ftp")],
        "/flaky": [503, (STREAM[:100], len(STREAM)), "/moved"],
        "/moved": [STREAM],
    }
    paths = ("/absent", "/other", "/short", "/ftp")
    vectors = [vector(path, server.url + path) for path in paths]
    code, results = run_suite(cli, [*vectors, vector(source="file:///one.m2v")])
    reasons = ("HTTP 404", "its MD5 is", "cut short", "unknown url type: ftp", "only http")
    assert code == 2 and not cached()
    assert all(r.startswith("error") and why in r for r, why in zip(results, reasons, strict=True))
    assert [server.asked.count(path) for path in paths[:3]] == [1, 1, 3]
    code, results = run_suite(cli, [vectors[0], vector(source=f"{server.url}/flaky")])
    assert (code, results[1]) == (2, PASSED)


@pytest.mark.parametrize("place", ["SUITE/one/one.m2v", "SUITE/one.m2v", "one/a.gz", "a.gz"])
def test_a_local_folder_is_used_with_no_download(cli, server, place):
    Path("local", place).parent.mkdir(parents=True)
    Path("local", place).write_bytes(ARCHIVES["gz"] if place.endswith("gz") else STREAM)
    vectors = [
        vector(source=f"{server.url}/a.gz", data=ARCHIVES["gz"]),
        vector("two", f"{server.url}/b.gz", input_file="b.bits"),
    ]
    code, results = run_suite(cli, vectors, "--vectors", "local")
    assert (code, results[0], server.asked) == (2, PASSED, [])
    assert results[1].endswith("has no b.bits or b.gz")


def test_a_file_beside_the_suite_must_have_its_checksum(cli):
    Path("one.m2v").write_bytes(STREAM + b"\0")
    code, (result,) = run_suite(cli, [vector()])
    assert code == 2 and "has the MD5" in result


def unpack(data, folder):
    (folder / "source").write_bytes(data)
    (folder / "scratch").mkdir()
    return library.unpack(folder / "source", "one.m2v", folder / "scratch")


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_names_in_an_archive_decide_nothing(pack, tmp_path):
    stream = unpack(pack({"../other": b"x", "../one.m2v": STREAM}), tmp_path)
    assert stream.read_bytes() == STREAM
    assert {p for p in tmp_path.rglob("*") if p.is_file()} == {tmp_path / "source", stream}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (tarred({"one.m2v": "../source"}), "is a link"),
        (zipped({"a/one.m2v": b"", "b/one.m2v": b""}), "has 2 files named"),
        (zipped({}), "has no files named"),
        (zipped({str(n): b"" for n in range(11)}), "more than 10 members"),
        (gzip.compress(bytes(10**6)), "larger than the limit"),
        (zipped({"one.m2v": bytes(10**6)}), "larger than the limit"),
        (ARCHIVES["gz"][:-30], "cannot be unpacked"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_is_refused(data, message, tmp_path, monkeypatch):
    monkeypatch.setattr(library, "MAX_BYTES", 10**5)
    monkeypatch.setattr(library, "MAX_MEMBERS", 10)
    with pytest.raises(mb.InputError, match=message):
        unpack(data, tmp_path)


@given(st.sampled_from(list(ARCHIVES)), st.integers(-300, 300), st.integers(1, 255))
def test_a_damaged_archive_is_read_or_refused(kind, place, flipped):
    data = bytearray(ARCHIVES[kind])
    data[place] ^= flipped
    with tempfile.TemporaryDirectory() as folder, suppress(mb.InputError):
        assert unpack(data, Path(folder)).is_relative_to(folder)

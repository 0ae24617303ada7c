"""Cameras at rtsps:// and https:// addresses."""

import socket
from contextlib import ExitStack

import pytest

import macroblock as mb
from support import cameras, programs, tls, watching
from support.watching import until

pytestmark = programs.needs("openssl")


@pytest.fixture(params=["rtsp", "http"])
def address(request, tmp_path):
    with ExitStack() as stack:
        if request.param == "rtsp":
            plain = stack.enter_context(cameras.RtspCameras()).show("door", cameras.clip())
        else:
            plain = f"{stack.enter_context(cameras.http_camera())}/video"
        port = int(plain.rpartition(":")[2].partition("/")[0])
        front = stack.enter_context(tls.before(port, tls.make_certificate(tmp_path, "own")))
        yield plain.replace("://", "s://").replace(f":{port}/", f":{front}/")


def test_a_proxy_in_the_environment_is_not_used(address, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as proxy:  # It never answers.
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "")
        settings = {name: {"source": address, "rtsp_client": name} for name in ("auto", "ffmpeg")}
        with watching.recorder(tmp_path, settings) as recorder:
            until(lambda: all(each.health().frames for each in recorder.cameras.values()))


def test_a_certificate_is_checked_if_one_is_given(address, tmp_path):
    tls.make_certificate(tmp_path, "other")
    (tmp_path / "junk.pem").write_text("junk")
    names = "own", "other", "junk", "absent"
    settings = {name: {"source": address, "certificate": f"{name}.pem"} for name in names}
    settings["elsewhere"] = settings["own"] | {"source": address.replace("127.0.0.1", "localhost")}
    with watching.recorder(tmp_path, settings | {"unchecked": address}) as recorder:

        def health(name):
            return recorder.cameras[name].health()

        until(lambda: health("own").frames > 10 and health("unchecked").frames > 10)
        for name in ("other", "junk", "absent", "elsewhere"):
            problem = until(lambda name=name: health(name).problem)
            assert "certificate" in problem and health(name).frames == 0, (name, problem)


def test_a_certificate_needs_tls_and_is_not_set_from_the_page(tmp_path):
    camera = {"source": "rtsps://127.0.0.1:1/x", "certificate": "own.pem"}
    with watching.recorder(tmp_path, {"door": camera}) as recorder:
        for key in ("source", "substream"):
            with pytest.raises(mb.SettingError, match="needs rtsps:// or https://"):
                recorder.set_camera("door", {key: "rtsp://127.0.0.1:1/x"})
        for value in ("other.pem", None):
            with pytest.raises(mb.SettingError, match="only in the file"):
                recorder.set_camera("door", {"certificate": value})
        recorder.set_camera("door", recorder.cameras["door"].settings.shown() | {"timeout": 3})
        assert recorder.cameras["door"].settings.certificate == tmp_path / "own.pem"

"""The configuration file: reading it, its errors, and changing it from the page."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock.recorder.config import addresses
from macroblock.recorder.config import settings as config
from macroblock.recorder.config.file import ConfigFile
from macroblock.recorder.config.settings import CameraSettings, Config
from support import clips

TEXT = """\
# The house
[storage]
max_size = "50GB"  # half the disk

[sensors.bell]
cameras = ["door", "뜰"]

[cameras.door]  # by the porch
source = "rtsp://ann:secret@camera.local/main"
sensitivity = 0.50  # lower at night

# The garden
[cameras."뜰"]
source = "clip.mp4"
"""
SQUARE = [[0, 0], [1, 0], [1, 1]]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "watch.toml").write_text(TEXT, "utf-8")
    return ConfigFile(tmp_path / "watch.toml")


def test_values_and_paths(file, tmp_path):
    read = file.read()
    assert (read.storage.max_size, read.storage.path) == (50 * 10**9, tmp_path / "recordings")
    assert read.cameras["뜰"].source == str(tmp_path / "clip.mp4")
    assert read.web.listen == "127.0.0.1:8080"
    assert "secret" not in repr(read)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_any_editors_file_reads_the_same_and_stays_so(file, encoding, line_end):
    plain = file.read()
    file.path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert file.read() == plain
    file.set_camera("door", {"sensitivity": 0.7})
    assert file.path.read_bytes() == TEXT.replace("0.50", "0.7").replace("\n", line_end).encode(
        encoding
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[cameras.a]\nsource="x"\nrecord="often"', 'cameras.a.record is "often"; it must be "mot'),
        ('[cameras.a]\nsource="x"\nsensitivity=2', "sensitivity is 2; it must be a number from 0"),
        ('[cameras.a]\nsource="x"\nloop="yes"', 'loop is "yes"; it must be true or false'),
        ('[cameras.a]\nsource="x"\npre_roll=nan', "cameras.a.pre_roll is NaN; it must be from 0"),
        ('[cameras.a]\nsorce="x"', "cameras.a.sorce is not a setting (did you mean source?)"),
        ("[cameras.a]", "cameras.a.source is missing"),
        ('[cameras.a]\nsource="ftp://u:secret@h"', "source is wrong; it must be an rtsp://"),
        ('[cameras.".."]\nsource="x"', 'cameras.".." is no name'),
        ('[cameras."a/b"]\nsource="x"', "is no name"),
        ('[cameras.a]\nsource="x"\n[cameras.A]\nsource="x"', "would share a folder"),
        ('[cameras.a]\nsource="x"\nzones.z=[[0,0],[9,9],[1,0]]', "zones.z is wrong; it must be 3"),
        ('[storage]\nmax_size="big"', 'storage.max_size is "big"; it must be at least'),
        ("[web]\nlisten=8080", "web.listen is 8080; it must be HOST:PORT"),
        ('[web]\nkey="k"', "must be given together"),
        ('[sensors.s]\ncameras=["x"]', "sensors.s.cameras has 'x'; the cameras are: none"),
        ('[[webhooks]]\nurl="http://h"\nkinds=["x"]', 'webhooks[1].kinds[1] is "x"'),
        ('[[notifications]]\nurl="x"\nschedule=["nights"]', 'schedule[1] is "nights"; it must be'),
        ('[[notifications]]\nurl="x"\ntimezone="Mars"', "it must be a zone like"),
        ('[[notifications]]\nurl="x"\ncameras=["a"]', "notifications[1].cameras has 'a'"),
        ("version = 3", "version is 3; it must be 1 or 2"),
        ('[storage]\nmax_age="6M"', 'max_age is "6M"; it must be like "180d" or "6min"'),
        ('[cameras.a]\nsource="x"\nmax_age="6 M"', "M could mean months or minutes"),
        ('[storage]\nevent_max_age="9d"', "storage.event_max_age needs a max_age"),
        ("[storage\n", "is not TOML: Expected ']' at the end of a table declaration (at line 1"),
        ("a=" + "[" * 5000, "too deeply"),
        ("#" * (1 << 20) + "\n", "is larger than"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_setting_is_named(file, text, words):
    file.path.write_text(text)
    with pytest.raises(mb.Error, match=re.escape(words)) as refusal:
        file.read()
    assert "secret" not in str(refusal.value) and str(file.path) in str(refusal.value)


def test_a_file_of_version_1_reads_as_it_did(file):
    file.path.write_text('version = 1\n[cameras.a]\nsource = "demo:1"\npost_roll = "2M"')
    assert file.read().cameras["a"].post_roll == 120


def test_a_file_without_passwords_keeps_its_mode(file):
    file.path.write_text('[cameras.a]\nsource = "demo:1"')
    file.path.chmod(0o640)
    file.set_keys("storage", {"max_age": "3d"})
    assert file.read().storage.max_age == 3 * 86_400 and file.path.stat().st_mode & 0o777 == 0o640


def test_changes_keep_the_comments_and_passwords_stay_private(file):
    file.path.chmod(0o644)
    file.set_camera("door", {"zones": {"porch": SQUARE}, "sensitivity": 0.5})
    file.set_camera("new one", {"source": "http://camera.local/a"})
    changed = file.set_camera("door", {"zones": {"step": SQUARE}, "record": "always"})
    assert changed == file.read() and list(changed.cameras["door"].zones) == ["step"]
    assert set(TEXT.splitlines()) <= set(file.path.read_text("utf-8").splitlines())
    assert file.path.stat().st_mode & 0o777 == 0o600
    assert file.remove_camera("뜰").sensors["bell"].cameras == ("door",)


def test_the_hidden_password_is_kept_but_cannot_be_sent_elsewhere(file):
    shown = file.read().cameras["door"].shown()
    assert shown["source"] == "rtsp://ann:••••@camera.local/main"
    assert "secret" in file.set_camera("door", shown).cameras["door"].source
    with pytest.raises(mb.SettingError, match="typed again"):
        file.set_camera("door", {"source": shown["source"].replace("camera", "thief")})


@pytest.mark.parametrize("key", ["source", "substream"])
@pytest.mark.parametrize(
    "source",
    [
        *("/etc/passwd", "../clip.mp4", "file:///etc/passwd", "file:clip.mp4", "concat:a|b"),
        *("/dev/video0/../../etc/passwd", "/dev/v4l/by-id/../../sda", "/dev/zero", " ~/a.sdp"),
        *("subfile,,start,0,end,9,,:a", "rtsp://h/\r\nX: y", "udp://127.0.0.1:1", ["clip.mp4"]),
    ],
)
def test_a_source_from_the_page_names_no_file(file, key, source):
    with pytest.raises(mb.SettingError, match=key):
        file.set_camera("door", {key: source})
    assert file.path.read_text("utf-8") == TEXT


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=12) | st.just("5m"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner),
    max_leaves=8,
)
TABLES = {
    "storage": config.StorageSettings,
    "web": config.WebSettings,
    "rtsp": config.RtspSettings,
    "mqtt": config.MqttSettings,
}


@given(
    st.sampled_from([(t, key) for t, kind in TABLES.items() for key in kind.model_fields]), VALUES
)
def test_any_value_is_taken_or_refused_by_its_key(place, value):
    table, key = place
    try:
        Config.of({table: {key: value}}, Path())
    except mb.SettingError as refusal:
        assert f"{table}." in str(refusal)


@given(st.sampled_from(list(CameraSettings.model_fields)), VALUES, st.text(max_size=5))
def test_any_change_is_written_as_it_was_meant_or_not_at_all(tmp_path_factory, key, value, name):
    file = ConfigFile(tmp_path_factory.getbasetemp() / "changed.toml")
    file.path.write_text(TEXT, "utf-8")
    for camera, changes in (("door", {key: value}), (name, {"source": "demo:1"})):
        before = file.read()
        with suppress(mb.SettingError):
            before = file.set_camera(camera, changes)
        assert file.read() == before


@given(st.text(st.characters(min_codepoint=33, max_codepoint=126), max_size=8), st.integers(0, 3))
def test_no_password_shows(around, form):
    password = f"{around}Zq9{around}"
    source = [
        f"rtsp://ann:{password}@camera.local/main",
        f"rtsp://ann:{password}@10.0.0.2:554/main?channel=1",
        f"http://camera.local/video?user=ann&pwd=Zq9{around.replace('&', '')}",
        f"rtsp://camera.local/user=ann_password=Zq9{around.replace('&', '')}",
    ][form]
    assert "Zq9" not in addresses.masked(source)


def test_the_manual_s_examples_read():
    names = ("recorder", "integrations")
    pages = [(clips.ROOT / f"docs/guide/{name}.md").read_text() for name in names]
    for example in re.findall(r"```toml\n(.*?)```", "".join(pages), re.DOTALL):
        cameras = {name: {"source": "demo:1"} for name in ("door", "yard")}
        Config.of({"cameras": cameras, "mqtt": {"host": "h"}} | tomllib.loads(example), Path())

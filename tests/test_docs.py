"""The manual's examples run, and its links lead somewhere."""

import io
import re
import runpy
import shlex
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from macroblock.cli.group import group
from macroblock.recorder.accounts import Accounts
from support import checks, clips, ffmpeg, network, programs, watching

PAGES = sorted([*clips.ROOT.glob("*.md"), *clips.ROOT.glob("docs/**/*.md")])
# Their examples need nothing but a clip.mp4.
RUNNABLE = [
    "README.md",
    "docs/guide/reading.md",
    "docs/guide/transcoding.md",
    "docs/guide/random-access.md",
    "docs/guide/comparing.md",
    "docs/guide/mpeg2-encoder.md",
    "docs/guide/h264-encoder.md",
    "docs/guide/motion.md",
    "docs/guide/detection.md",
    "docs/guide/tracking.md",
]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run_pipeline(line, cli, monkeypatch):
    *feeders, last = (shlex.split(part, comments=True)[1:] for part in line.split(" | "))
    for arguments in feeders:
        pipe = io.TextIOWrapper(io.BytesIO())
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", pipe)
            assert cli(*arguments).code == 0, line
        pipe.buffer.seek(0)
        monkeypatch.setattr(sys, "stdin", pipe)
    outcome = cli(*last)
    assert outcome.code == 0, f"{line}\n{outcome}"


@pytest.mark.parametrize("page", RUNNABLE)
def test_the_examples_run(page, cli, monkeypatch):
    clip = ffmpeg.container(clips.moving_clip(176, 144, 13), "mp4", "libx264", audio="aac")
    Path("clip.mp4").write_bytes(clip)
    names, found = {}, examples(clips.ROOT / page)
    assert found
    for language, text in found:
        if language == "python":
            exec(text, names)
            continue
        for line in text.splitlines():
            for pipeline in line.split(" && ") if line.startswith("macroblock ") else []:
                run_pipeline(pipeline, cli, monkeypatch)


def commands_of(page):
    """The arguments of each command that a shell example gives."""
    lines = [text for language, text in examples(page) if language == "sh"]
    found = re.findall(r"^(?:\w+=\S+ |.*[|&] )?macroblock ([a-z][^|&>\n]*)", "".join(lines), re.M)
    return [shlex.split(each, comments=True) for each in found]


@pytest.mark.parametrize("page", [*filter(commands_of, PAGES)], ids=lambda page: page.name)
def test_every_command_is_one_that_exists(page):
    """Some need a camera, a cluster or a download, and so cannot be run."""
    for name, *arguments in commands_of(page):
        group.get_command(None, name).make_context(name, arguments)


@programs.needs()
def test_the_rtp_example_runs(cli):
    clip = ffmpeg.container(clips.moving_clip(count=5), "mp4", "libx264")
    Path("clip.mp4").write_bytes(clip)
    port = programs.free_port()
    describe, receive, send = (
        [word.replace("5004", str(port)) for word in arguments]
        for arguments in commands_of(clips.ROOT / "docs/guide/rtp.md")[:3]
    )
    assert cli(*describe).code == 0
    with ThreadPoolExecutor() as background:
        receiving = background.submit(checks.run_python, "-m", "macroblock", *receive)
        watching.until(lambda: programs.unread_at(port) == 0)
        assert (cli(*send).code, receiving.result().returncode) == (0, 0)
    network.assert_same_video(Path("copy.mkv"), Path("clip.mp4"))


def test_the_recorder_s_commands_run(cli):
    page = (clips.ROOT / "docs/guide/recorder.md").read_text()
    Path("home.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0])
    Accounts(Path("recordings")).first_password()
    lines = re.findall(r"`macroblock (watch home.toml --.*?)`", page)
    assert [cli(*line.split()).code for line in lines] == [0, 0, 0]


def test_the_reference_is_current():
    stale = runpy.run_path(str(clips.ROOT / "scripts/write_reference.py"))["stale_pages"]()
    assert not stale, "run: python scripts/write_reference.py"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"

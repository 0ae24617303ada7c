import re
import shlex
import shutil
import subprocess
from dataclasses import replace
from itertools import count
from statistics import fmean

import pytest

import macroblock as mb
from macroblock.bench import measuring
from macroblock.bench.clips import load_clip
from macroblock.bench.contests import contest
from macroblock.bench.encoders import Aim, Ours, Peer
from macroblock.bench.results import Curve, Point
from macroblock.bench.scoring import score
from macroblock.media.quality import ssim
from support import checks, clips, ffmpeg

FRAMES = clips.moving_clip(count=8)


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    path = tmp_path_factory.mktemp("bench") / "clip.y4m"
    path.write_bytes(clips.y4m_bytes(FRAMES))
    return load_clip(str(path), 48)


@pytest.mark.parametrize(
    ("encoder", "codec"),
    [
        (Ours("mpeg2", "fast"), "mpeg2"),
        (Ours("h264", "fast"), "h264"),
        (Peer.parse("mpeg2video"), "mpeg2"),
        (Peer.parse("libx264:preset=superfast"), "h264"),
    ],
    ids=str,
)
def test_the_scores_are_those_of_the_decoded_stream(clip, encoder, codec):
    coded = encoder.encode(clip, Aim(codec, 4, 20))
    decoded = ffmpeg.decode(b"".join(coded.packets))
    assert b"x264" not in coded.packets[0]
    similarity = fmean(ssim(a.y, b.y) for a, b in zip(decoded, FRAMES, strict=True))
    wanted = checks.psnr(decoded, FRAMES), similarity
    assert score(clip, coded, "it") == pytest.approx(wanted, abs=2e-3)
    assert sum(picture.key_frame for picture in ffmpeg.pictures(b"".join(coded.packets))) in (2, 3)
    with pytest.raises(mb.InputError, match="one frame for each"):
        score(clip, replace(coded, packets=coded.packets[:-1]), "it")


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg command")
def test_ffmpegs_encoder_does_as_well_as_from_its_own_command(clip):
    command = shlex.split("ffmpeg -v error -i - -threads 1 -q:v 5 -g 12 -bf 2 -f mpeg2video -")
    own = subprocess.run(command, input=clips.y4m_bytes(FRAMES), capture_output=True).stdout
    coded = Peer.parse("mpeg2video").encode(clip, Aim("mpeg2", 12, 5))
    assert sum(map(len, coded.packets)) == pytest.approx(len(own), rel=0.02)
    assert score(clip, coded, "")[0] == pytest.approx(
        checks.psnr(ffmpeg.decode(own), FRAMES), abs=0.1
    )


def test_speeds_come_from_the_best_turn_of_each(clip, monkeypatch):
    real, turns = Peer.encode, count()
    monkeypatch.setattr(
        Ours, "encode", lambda _, *job: replace(real(Peer("mpeg2video", ()), *job), seconds=1)
    )
    monkeypatch.setattr(
        Peer, "encode", lambda *job: replace(real(*job), seconds=(9, 4, 5)[next(turns) % 3])
    )
    ours, peer = measuring._curves(clip, contest("mpeg2", ["fast"], []), 3, lambda _: None).values()
    match = measuring._match(ours, peer)
    assert (match.ours_fps, match.peer_fps, match.speed_ratio) == (8, 2, 4)
    assert (match.bd_rate_psnr, match.bd_rate_ssim) == pytest.approx((0, 0))


def curve(scale, psnrs=(30, 33, 36, 39)):
    points = [
        Point("", scale * 2 ** (n + 10), db, 1 - 10 ** (-db / 30), 1) for n, db in enumerate(psnrs)
    ]
    return Curve("mpeg2", "", True, points)


def test_the_bd_rate_is_our_extra_bits_where_the_curves_overlap():
    match = measuring._match(curve(0.8), curve(1))
    assert (match.bd_rate_psnr, match.bd_rate_ssim) == pytest.approx((-20, -20))
    assert measuring._match(curve(0.8), curve(1, (30, 33, 36, 36))).bd_rate_psnr == pytest.approx(
        -20
    )
    for apart in ((50, 51, 52, 53), (35,) * 4, (float("inf"),) * 4):
        assert measuring._match(curve(1), curve(1, apart)).bd_rate_psnr is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nonsense", "no encoder named"),
        ("aac", "no video encoder"),
        ("libx264:preset", "is not like"),
        ("libx264:speed=3", "has no option speed"),
        ("mpeg2video:mbd=zz", "check its options"),
    ],
)
def test_a_peer_that_cannot_work_is_refused(text, message):
    with pytest.raises(mb.SettingError, match=re.escape(message)):
        Peer.parse(text).check(Aim("mpeg2", 12, 5, 10**6))


def test_a_clip_is_made_even_and_held_within_the_limit(tmp_path):
    (tmp_path / "odd").write_bytes(clips.y4m_bytes(clips.moving_clip(33, 17, 4, chroma="444")))
    odd = load_clip(str(tmp_path / "odd"), 3)
    assert (odd.width, odd.height, len(odd.frames), odd.frames[0].chroma) == (32, 16, 3, "420")
    with pytest.raises(mb.LimitError, match="ask for 1,553 at most"):
        load_clip(None, 2000)

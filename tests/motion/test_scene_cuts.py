import io
from itertools import islice

import numpy as np
import pytest
from PIL import Image, ImageDraw

import macroblock as mb
from support import clips, ffmpeg

HEIGHT, WIDTH = 144, 176


def shot(seed, count, steps=2):
    """Luma planes of a pan by `steps` pixels a frame: one number, or one for each frame."""
    lefts = np.cumsum(np.broadcast_to(steps, count))
    size = HEIGHT, WIDTH + int(lefts[-1])
    world = clips.texture(*size, seed, 8) // 2 + clips.texture(*size, seed + 100, 40) // 2
    return [world[:, left : left + WIDTH] for left in lefts]


def lit(plane, gain=1.0, offset=0.0):
    return np.clip(plane * float(gain) + offset, 0, 255).astype(np.uint8)


def cuts(frames):
    return list(mb.scene_cuts(frames))


@pytest.mark.parametrize("at", range(1, 12))
@pytest.mark.parametrize("speed", [0, 2, 24])
def test_a_cut_is_found_at_its_frame_wherever_it_falls(at, speed):
    assert cuts(shot(1, at, speed) + shot(2, 12 - at, speed)) == [at]


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5])
def test_both_ends_of_a_short_shot_are_found(length):
    assert cuts(shot(1, 6) + shot(2, length) + shot(3, 6)) == [6, 6 + length]


@pytest.mark.parametrize("level", [16, 235])
def test_cuts_to_and_from_a_plain_picture(level):
    plain = [np.full((HEIGHT, WIDTH), level, np.uint8)] * 5
    assert cuts(shot(1, 5) + plain + shot(2, 5)) == [5, 10]


@pytest.mark.parametrize(
    "disguise",
    [
        lambda plane: lit(plane, 0.25, 16),
        lambda plane: np.pad(plane, ((40, 40), (0, 0)), constant_values=16),
        lambda plane: np.pad(plane, ((0, 0), (140, 140)), constant_values=16),
        lambda plane: plane.repeat(6, axis=0).repeat(6, axis=1),
    ],
    ids=["dim", "letterbox", "pillarbox", "large"],
)
def test_a_cut_is_found_in(disguise):
    assert cuts(map(disguise, shot(1, 6, 8) + shot(2, 6, 8))) == [6]


@pytest.mark.parametrize("speed", [8, 20, 36, 70])
def test_a_pan_that_starts_and_stops_at_once_is_no_cut(speed):
    assert cuts(shot(1, 20, [0] * 6 + [speed] * 8 + [0] * 6)) == []


def test_one_jolt_of_the_camera_is_no_cut():
    assert cuts(shot(1, 12, [0] * 6 + [20] + [0] * 5)) == []


@pytest.mark.parametrize("at", range(4, 8))
@pytest.mark.parametrize("offsets", [[70], [255], [255, 255], [255] * 3, [255, 150, 90, 50, 20]])
def test_a_flash_is_no_cut(at, offsets):
    frames = shot(1, 16, 6)
    for index, offset in enumerate(offsets, at):
        frames[index] = lit(frames[index], offset=offset)
    assert cuts(frames) == []


def test_a_lamp_switched_on_is_no_cut():
    frames = shot(1, 12, 0)
    assert cuts([lit(frame, 0.4) for frame in frames[:6]] + frames[6:]) == []


@pytest.mark.parametrize("length", [3, 6, 25])
@pytest.mark.parametrize("level", [16, 235])
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_fade_from_one_shot_to_another_is_no_cut(length, level, repeats):
    shares = np.clip(np.arange(-2, length + 4) / length, 0, 1)
    ramps = zip(shot(1, len(shares)) + shot(2, len(shares)), [*shares[::-1], *shares], strict=True)
    frames = [lit(frame, share, level * (1 - share)) for frame, share in ramps]
    assert cuts(np.repeat(frames, repeats, axis=0)) == []


def test_a_dissolve_is_no_cut():
    shares = np.clip(np.arange(-4, 12) / 8, 0, 1)[:, None, None]
    assert cuts((shot(1, 16) * (1 - shares) + shot(2, 16) * shares).astype(np.uint8)) == []


def test_a_small_step_of_a_dark_plain_picture_is_no_cut():
    grain = clips.texture(HEIGHT, WIDTH) // 100
    assert cuts([np.full_like(grain, 19)] * 6 + [grain + 20] * 6) == []


@pytest.mark.parametrize("blanks", [1, 2, 3])
@pytest.mark.parametrize("level", [16, 235])
def test_a_cut_through_blank_frames_is_one_cut(blanks, level):
    gap = [np.full((HEIGHT, WIDTH), level, np.uint8)] * blanks
    assert cuts(shot(1, 6) + gap + shot(2, 6)) == [6 + blanks]
    frames = shot(1, 12 + blanks)
    assert cuts(frames[:6] + gap + frames[-6:]) == []


def test_a_cut_between_two_fields_is_one_cut():
    first, second = shot(1, 7), shot(2, 7)
    mixed = first[6].copy()
    mixed[1::2] = second[0][1::2]
    assert cuts([*first[:6], mixed, *second[1:]]) == [7]


def slide(*lines):
    image = Image.new("L", (640, 360), 235)
    for row, line in enumerate(lines):
        ImageDraw.Draw(image).text((30, 30 + 50 * row), line, 16, font_size=22)
    return [np.asarray(image)] * 8


def test_a_new_slide_is_a_cut_and_a_new_line_is_not():
    first = "Agenda", "Costs of the new roof", "Who will do the work"
    second = "Agenda", "Timing of each stage", "What may go wrong"
    assert cuts(slide(*first) + slide(*second) + slide(*second, "Any other business")) == [8]


def test_sensitivity():
    faint = [lit(frame, 0.08, 16) for frame in shot(1, 6) + shot(2, 6)]
    assert [list(mb.scene_cuts(faint, sensitivity=each)) for each in (0, 1)] == [[], [6]]
    with pytest.raises(mb.SettingError, match="sensitivity is 2"):
        mb.scene_cuts(faint, sensitivity=2)


def test_noise_has_no_cuts():
    assert cuts(clips.noise_clip(WIDTH, HEIGHT, 12)) == []


def test_a_new_size_is_a_cut_and_too_few_frames_have_none():
    frames = shot(1, 8)
    assert cuts(frames[:5] + [frame[:100] for frame in frames[5:]]) == [5]
    assert cuts([]) == cuts(frames[:1]) == []


def test_a_cut_is_known_three_frames_later():
    frames = iter(shot(1, 5) + shot(2, 15))
    assert next(mb.scene_cuts(frames)) == 5
    assert len(list(frames)) == 11


def test_any_source(tmp_path):
    frames = [frame for n in (0, 9) for frame in clips.moving_clip(WIDTH, HEIGHT, 7, seed=n)]
    stream, path = ffmpeg.encode(frames), tmp_path / "clip.y4m"
    path.write_bytes(clips.y4m_bytes(frames))
    for source in (frames, stream, io.BytesIO(stream), path, str(path), mb.read(path)):
        assert cuts(source) == [7]
    with pytest.raises(mb.FileError):
        mb.scene_cuts(tmp_path / "absent.mp4")


def test_edited_footage():
    with mb.read(clips.data_file("clips/bikes.mp4")) as frames:
        assert cuts(frames) == [30, 76, 137, 187, 242]


def test_wild_footage_at_half_its_rate():
    with mb.read(clips.data_file("clips/football.mp4")) as frames:
        assert cuts(islice(frames, 0, 120, 2)) == []

"""The DC image, the published method's steps, and polygons."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw

import macroblock as mb
from macroblock import _core
from macroblock.detection import published, zones
from macroblock.detection.results import Box
from macroblock.media.macroblock_map import RECORD, MacroblockMap, MapInfo, measure_frame
from support import clips, ffmpeg, scenes

SHAPE = 9, 11
OBJECT = np.s_[2:7, 3:8]


def block_means(plane):
    return plane.reshape(len(plane) // 8, 8, -1, 8).mean(axis=(1, 3))


def test_the_dc_image_follows_the_decoded_frames():
    stream = ffmpeg.encode(list(scenes.scene(12, nuisances=[scenes.shake(3)])), g=12, bf=0)
    image = None
    for found, frame in zip(mb.macroblocks(stream), ffmpeg.decode(stream), strict=True):
        image = _core.DcImage(found.data, found.picture_type, (1, 0), False, None, image, None)
        error = np.abs(image.luma - block_means(frame.y)).mean()
        assert error < (0.3 if found.picture_type == "I" else 4)


def test_measured_blocks_equal_numpys():
    (frame,) = clips.noise_clip(75, 41, 1)
    records = measure_frame(frame, 0).records
    y, u = np.pad(frame.y, [(0, 7), (0, 5)], "edge"), np.pad(frame.u, [(0, 3), (0, 2)], "edge")
    assert np.array_equal(records["dc"][..., 1], block_means(y)[::2, 1::2])
    assert np.array_equal(records["dc"][..., 4], block_means(u))
    energy = 64 * (block_means(y.astype(float) ** 2) - block_means(y) ** 2)
    assert np.allclose(records["ac_energy"][..., 2], energy[1::2, ::2])


@given(st.binary(min_size=400, max_size=400))
def test_any_exported_vectors_are_safe(exported):
    (frame,) = clips.flat_clip(48, 32, 1)
    data = _core.measure_blocks(*frame.planes, np.frombuffer(exported, np.uint8))
    assert np.isfinite(data.view(RECORD)["vectors"]).all()


def picture(kind, forward=0, backward=0, *, intra=False, energy=1e5):
    """A map in which only OBJECT has these vectors, given as complex numbers."""
    data = np.zeros((*SHAPE, RECORD.itemsize), np.uint8)
    found = mb.MacroblockMap(data, MapInfo(176, 144, kind, 0, 0.04))
    records = found.records
    records["kind"] = mb.MacroblockMap.INTRA if kind == "I" else mb.MacroblockMap.PREDICTED
    records["ac_energy"] = energy
    for direction, vector in enumerate(map(np.asarray, (forward, backward))):
        records["vectors"][OBJECT][:, :, direction] = np.stack([vector.real, vector.imag], -1)
    if intra:
        records["kind"][OBJECT] = mb.MacroblockMap.INTRA
    return found


def moving(*pictures):
    """For each picture, whether the published method finds the object's middle."""
    method = published.VectorClassifier(1, np.zeros((18, 22), bool))
    timed = [
        MacroblockMap(each.data, replace(each.info, time=n)) for n, each in enumerate(pictures)
    ]
    results = [result for each in timed for result in method.push(each)] + method.flush()
    assert [result.time for result in results] == list(range(len(pictures)))
    return [bool(result.masks[0][4, 5]) for result in results]


def test_in_time_a_vector_must_agree_with_its_references():
    assert moving(picture("I"), picture("P", 4), picture("P", 5 + 1j), picture("P", 4j)) == [
        False,
        False,
        True,
        False,
    ]


def test_in_space_a_vector_must_agree_with_a_neighbours():
    unlike = np.tile([[4, 4j], [-4, -4j]], (3, 3))[:5, :5]
    assert not any(moving(picture("I"), picture("P", unlike), picture("P", unlike)))


def test_in_a_b_picture_the_backward_vector_is_reversed():
    assert moving(picture("I"), picture("B", 4, -4), picture("B", 4, 4), picture("P"))[1:3] == [
        True,
        False,
    ]
    assert moving(picture("I"), picture("B", 0, -4), picture("P", 8))[1]
    assert not moving(picture("I"), picture("B", 0, 4), picture("P", 8))[1]


def test_intra_is_change_except_in_an_i_picture_which_its_neighbours_judge():
    change = picture("P", intra=True)
    assert moving(picture("I"), change, picture("I"), change) == [False, True, True, True]
    assert moving(picture("I"), change, picture("I"), picture("P")) == [False, True, False, False]
    assert moving(picture("I"), change, picture("I"), picture("I")) == [False, True, False, False]


def test_flat_regions_are_dropped():
    assert not any(moving(picture("I", energy=10), picture("P", 4), picture("P", 4)))


def test_cleaning():
    found, flat = np.zeros((2, *SHAPE), bool)
    found[OBJECT] = found[0, 0] = flat[4, 5] = True
    wanted = found.copy()
    wanted[0, 0] = wanted[2:7:4, 3:8:4] = False
    assert np.array_equal(published.cleaned(found, flat), wanted)  # the flat hole is filled
    assert not published.cleaned(found, ~flat).any()  # and a lone survivor goes


@pytest.mark.parametrize("codec", ["mpeg2video", "libx264", "ffv1"])
def test_the_published_method_finds_a_large_object_in_any_codec(codec):
    walker = scenes.Walker(0, 64, 4, width=80, height=96, first=0)
    options = {"qmax": "4", "bf": "2"} if codec == "mpeg2video" else {}
    data = ffmpeg.container(
        list(scenes.scene(40, walker, noise=0)), "matroska", codec, options=options
    )
    detections = list(mb.detect(data, method="published"))[20:]
    overlaps = [
        scenes.overlap(d.objects[0].box, walker.box(d.index)) for d in detections if d.objects
    ]
    assert len(overlaps) > 15
    assert np.median(overlaps) > 0.6


@given(st.lists(st.tuples(st.integers(-20, 200), st.integers(-20, 160)), min_size=3, max_size=7))
def test_polygons_cover_what_pillow_fills(corners):
    corners = [(x + 2, y) for x, y in corners] + [(190, 80)]
    filled, outline = (Image.new("1", (176, 144)) for _ in range(2))
    ImageDraw.Draw(filled).polygon(corners, 1)
    ImageDraw.Draw(outline).line([*corners, corners[0]], 1, 5)
    wanted, unsure = (np.asarray(image)[4::8, 4::8] for image in (filled, outline))
    try:
        inside = zones.blocks_inside("it", corners, (176, 144), (18, 22))
    except mb.SettingError:
        inside = np.zeros_like(wanted)
    assert np.array_equal(inside & ~unsure, wanted & ~unsure)


@given(st.tuples(*[st.integers(0, 80)] * 2, *[st.integers(1, 64)] * 2), st.integers(0, 160))
def test_a_larger_zone_holds_whatever_a_smaller_one_does(box, left):
    polygons = {
        name: [(left, 40), (left + width, 40), (left + width, 40 + width), (left, 40 + width)]
        for name, width in (("small", 12), ("large", 100))
    }
    polygons["all"] = [(0, 0), (1, 0), (1, 1), (0, 1)]
    holding = zones.Zones(polygons, [], (176, 144), (18, 22)).containing(Box(*box))
    assert holding in (("all",), ("large", "all"), ("small", "large", "all"))

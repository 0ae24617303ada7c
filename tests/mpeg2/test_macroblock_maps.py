import pickle

import numpy as np
import pytest

import macroblock as mb
from macroblock.media.macroblock_map import TABLE_COLUMNS
from support import clips, ffmpeg, headers

CLIP = clips.moving_clip(160, 112, 13, step=(3, -2))
STREAM = ffmpeg.encode(CLIP, g=12)


def exported_tables(source):
    """FFmpeg exports nothing for the last anchor, which it gives only when it is flushed."""
    for picture in ffmpeg.pictures(source, flags2="+export_mvs"):
        vectors = picture.side_data.get("MOTION_VECTORS")
        rows = vectors.to_ndarray()[list(TABLE_COLUMNS)].tolist() if vectors else []
        yield np.array(rows, np.int32).reshape(-1, 10)


def assert_tables_equal_ffmpegs(source):
    pairs = list(zip(mb.macroblocks(source), exported_tables(source), strict=True))[:-1]
    for index, (ours, theirs) in enumerate(pairs):
        assert ours.to_table().tolist() == theirs.tolist(), f"frame {index}"
    return np.concatenate([theirs for _, theirs in pairs])


@pytest.mark.parametrize("codec", ["mpeg1video", "mpeg2video"])
def test_the_table_equals_ffmpegs_export(codec):
    table = assert_tables_equal_ffmpegs(ffmpeg.encode(CLIP, codec, qmin=9, qmax=9))
    assert set(table[:, 0]) == {-1, 1}
    assert (table[:, 7:9] % 2 != 0).any()


def test_field_vectors_equal_ffmpegs_export():
    frames = clips.woven(clips.moving_clip(160, 128, 20, step=(5, 1)))
    table = assert_tables_equal_ffmpegs(ffmpeg.encode(frames, flags="+ildct+ilme", mbd="rd"))
    assert set(table[:, 2]) == {8, 16}


@pytest.mark.parametrize("name", ["tmpgenc-mpeg2-352x240.m2v", "mssg-mediabench-352x240i.m2v"])
def test_other_encoders_vectors_equal_ffmpegs_export(name):
    assert len(assert_tables_equal_ffmpegs(clips.data_file(f"streams/{name}"))) > 500


def test_vectors_point_to_where_the_block_is_found():
    for found in mb.macroblocks(STREAM):
        assert (found.shape, found.vectors.shape) == ((7, 10), (7, 10, 2, 2))
        assert not found.vectors[~found.directions].any()
        back, on = found.reference_distances
        assert (back > 0, on > 0) == (found.picture_type != "I", found.picture_type == "B")
        for direction, distance in enumerate((back, -on)):
            if distance:
                used = found.vectors[:, :, direction][found.directions[:, :, direction]]
                assert np.median(used, axis=0).tolist() == [3 * distance, -2 * distance]


def test_kinds_and_quantisers():
    first, *later = mb.macroblocks(ffmpeg.encode(clips.flat_clip(160, 48, 4), bf=0, qmin=5, qmax=5))
    assert first.intra.all() and not first.directions.any()
    assert (first.quantiser == 10).all()
    # A slice's first and last macroblocks may not be skipped.
    assert later[-1].skipped[:, 1:-1].all() and later[-1].predicted[:, [0, -1]].all()
    assert not later[-1].bits[:, 1:-1].any()
    assert not (later[-1].field_prediction | later[-1].field_dct).any()


def test_bits_add_up_to_the_slices():
    packets = ffmpeg.encode_packets(CLIP, bf=0)
    for packet, found in zip(packets, mb.macroblocks(b"".join(packets)), strict=True):
        slices = 8 * (len(packet) - headers.start_codes(packet, 1)[0][0])
        # Each of the seven slices has a header of 38 bits, and up to 7 of padding.
        assert 0 <= slices - 7 * 38 - int(found.bits.sum()) <= 7 * 7


@pytest.mark.parametrize(("chroma", "blocks"), [("420", 6), ("422", 8)])
def test_dc_and_ac_energy_describe_the_blocks(chroma, blocks):
    stream = ffmpeg.encode(clips.moving_clip(count=1, chroma=chroma))
    (frame,), (found,) = mb.decode(stream), mb.macroblocks(stream)
    assert found.dc.shape == found.ac_energy.shape == (4, 6, blocks)
    luma = frame.y.reshape(4, 2, 8, 6, 2, 8).transpose(0, 3, 1, 4, 2, 5).reshape(4, 6, 4, 64)
    assert found.dc[..., :4] == pytest.approx(luma.mean(axis=-1), abs=0.5)
    assert found.ac_energy[..., :4] == pytest.approx(64 * luma.var(axis=-1), rel=0.03)
    red = frame.v.reshape(4, -1, 6, 8)[:, -8:]
    assert found.dc[..., -1] == pytest.approx(red.mean(axis=(1, 3)), abs=0.5)


def test_arrays_are_read_only_views_that_stay_valid():
    reader = mb.macroblocks(STREAM * 20)
    found = [next(reader), next(reader)][1]
    vectors, copy = found.vectors, found.vectors.copy()
    assert np.shares_memory(vectors, found.part_vectors.base)
    assert np.shares_memory(found.records, found.vectors)
    assert not vectors.flags.writeable
    del found
    assert sum(1 for _ in reader) == 258
    assert copy.any() and np.array_equal(vectors, copy)


def test_once_residuals_are_asked_for_later_maps_come_with_them():
    maps = mb.macroblocks(STREAM)
    first = next(maps)
    assert not first._field("dc").any()
    assert pickle.loads(pickle.dumps(first)).dc.all()
    assert list(maps)[-1]._field("ac_energy").any()

"""H.264's macroblock maps, held to FFmpeg's vector export and to the decoded samples."""

import pickle
from collections import Counter

import numpy as np
import pytest
from av.sidedata.sidedata import SideDataContainer, Type

import macroblock as mb
from macroblock.media.macroblock_map import TABLE_COLUMNS
from support import checks, clips, ffmpeg, h264

ARRAYS = (
    "data", "block_vectors", "block_directions", "block_distances", "partition_sizes", "types",
    "transform_8x8",
)  # fmt: skip


def exported_table(picture):
    vectors = SideDataContainer(picture).get(Type.MOTION_VECTORS)
    rows = vectors.to_ndarray()[list(TABLE_COLUMNS)].tolist() if vectors else []
    return np.array(rows, np.int32).reshape(-1, 10)


def by_cell(table):
    """The vector of each 8x8 block and list. Field macroblocks' rows are left as they are."""
    return {
        (source, x // 8, y // 8): (motion_x, motion_y)
        for source, w, h, _, _, centre_x, centre_y, motion_x, motion_y, _ in table.tolist()
        for x in range(centre_x - w // 2, centre_x + w // 2, 8)
        for y in range(centre_y - h // 2, centre_y + h // 2, 8)
    }


def assert_tables_equal_ffmpegs(data):
    pictures = h264.pictures(data, flags2="+export_mvs")
    for index, (found, picture) in enumerate(zip(mb.macroblocks(data), pictures, strict=True)):
        ours, theirs = found.to_table(), exported_table(picture)
        if not found.directions[..., 1].any():
            assert ours.tolist() == theirs.tolist(), f"frame {index}"
        elif not found.field_prediction.any():
            # FFmpeg also has a zero vector for each list that a partition does not use.
            our_cells, their_cells = by_cell(ours), by_cell(theirs)
            assert our_cells.items() <= their_cells.items(), f"frame {index}"
            assert {their_cells[cell] for cell in their_cells.keys() - our_cells} <= {(0, 0)}


@pytest.mark.parametrize("tool", h264.TOOLS)
def test_the_table_is_ffmpegs_export(tool):
    assert_tables_equal_ffmpegs(h264.stream(tool))


@pytest.mark.parametrize("path", clips.data_files("h264/HPCVFL_BRCM_A.264"))
def test_field_pictures_have_ffmpegs_vectors(path):
    assert_tables_equal_ffmpegs(path.read_bytes())


@pytest.mark.parametrize("tool", ["high", "mbaff", "chroma offset"])
def test_quantisers_are_ffmpegs(tool):
    data = h264.stream(tool)
    pictures = h264.pictures(data, export_side_data="venc_params")
    for found, picture in zip(mb.macroblocks(data), pictures, strict=True):
        theirs = SideDataContainer(picture).get(Type.VIDEO_ENC_PARAMS).qp_map()
        assert found.quantiser.tolist() == theirs.tolist()


@pytest.mark.parametrize("tool", ["high", "temporal direct", "mbaff"])
def test_a_macroblocks_vector_is_the_mean_of_its_blocks(tool):
    for found in mb.macroblocks(h264.stream(tool)):
        rows, columns = found.shape
        blocks = found.block_vectors.reshape(rows, 4, columns, 4, 2, 2)
        used = found.block_directions.reshape(rows, 4, columns, 4, 2)
        counts = used.sum(axis=(1, 3))
        assert np.array_equal(found.directions, counts > 0)
        assert not blocks[~used].any()
        means = blocks.sum(axis=(1, 3)) / np.maximum(counts, 1)[..., None]
        assert found.vectors == pytest.approx(means, abs=1e-4)
        upper = blocks[:, :2].sum(axis=(1, 3)) / np.maximum(used[:, :2].sum((1, 3)), 1)[..., None]
        assert np.array_equal(found.part_vectors[..., 0, :], np.trunc(2 * upper))
        assert np.array_equal(found.intra, found.types <= found.TYPES.index("pcm"))
        assert np.array_equal(found.intra, ~found.partition_sizes[::4, ::4].any(axis=-1))


@pytest.mark.parametrize(
    "params", ["bframes=3:b-adapt=0:b-pyramid=normal:ref=4", "bframes=0:ref=3", "tff=1:bframes=2"]
)
def test_each_vector_spans_the_distance_to_its_own_reference(params):
    # A flash in every other frame makes the frame before last the better reference.
    clip = clips.moving_clip(160, 128, 13, step=(3, -2))
    for frame in clip[::2]:
        frame.y[:, 112:] = 255 - frame.y[:, 112:]
    seen = Counter()
    for found in mb.macroblocks(h264.x264(clip, f"{params}:scenecut=0:weightp=0")):
        used = found.block_directions
        assert np.array_equal(found.block_distances != 0, used)
        for distance in np.unique(found.block_distances[used]):
            vectors = found.block_vectors[found.block_distances == distance]
            if len(vectors) > 300:
                assert np.median(vectors, axis=0) == pytest.approx(
                    [-3 * distance, 2 * distance], abs=0.5
                )
                seen[distance] += 1
        if used.mean() > 0.2:
            assert np.nanmedian(found.velocities, axis=(0, 1)) == pytest.approx([-3, 2], abs=0.5)
        assert np.array_equal(np.isnan(found.velocities[..., 0]), found.intra)
    assert len(seen) >= 2
    assert (max(seen) > 0) == ("bframes=0" not in params)


def blocks_of(planes):
    """[row, column, block, sample], for the six 8x8 blocks of each macroblock."""
    y, u, v = planes
    rows, columns = y.shape[0] // 16, y.shape[1] // 16
    luma = y.reshape(rows, 2, 8, columns, 2, 8).transpose(0, 3, 1, 4, 2, 5)
    chroma = np.stack([u, v]).reshape(2, rows, 8, columns, 8).transpose(1, 3, 0, 2, 4)
    parts = luma.reshape(rows, columns, 4, 64), chroma.reshape(rows, columns, 2, 64)
    return np.concatenate(parts, axis=2).astype(float)


def assert_describes(found, residual, where):
    """Each sample of a residual is rounded, which adds about a twelfth to its variance."""
    assert where.any()
    dc, energy, residual = found.dc[where], found.ac_energy[where], residual[where]
    assert dc == pytest.approx(residual.mean(axis=-1), abs=0.51)
    assert np.sqrt(energy / 64) == pytest.approx(residual.std(axis=-1), abs=0.35, rel=0.005)
    coded = found.coded_blocks[where][:, None] >> np.arange(6) & 1
    assert np.array_equal(coded, (dc != 0) | (energy != 0))


@pytest.mark.parametrize("params", ["8x8dct=0", "8x8dct=1", "cqm=jvt:chroma-qp-offset=-5:cabac=0"])
@pytest.mark.parametrize("qp", [13, 22, 33])
def test_dc_and_ac_energy_describe_the_residual(params, qp):
    first = clips.moving_clip(96, 64, 1)[0]
    first = mb.Frame(*(plane // 2 + 64 for plane in first.planes))
    changes = [clips.texture(*plane.shape, 5, grain=5) // 5 for plane in first.planes]
    second = mb.Frame(*(p + change - 25 for p, change in zip(first.planes, changes, strict=True)))
    data = h264.x264([first, second], f"{params}:qp={qp}:no-deblock=1:weightp=0:subme=0:me=dia")
    before, found = mb.macroblocks(data, pixels=True)
    is_still = found.predicted & ~found.block_vectors.reshape(4, 4, 6, -1).any(axis=(1, 3))
    residual = blocks_of(found.frame.planes) - blocks_of(before.frame.planes)
    assert_describes(found, residual, is_still)
    assert found.ac_energy[is_still].max() > 500
    assert found.transform_8x8[is_still].any() == (params != "8x8dct=0")


def test_an_intra_block_has_the_mean_of_its_residual():
    # The first macroblock has no neighbours, so all of it is predicted as 128.
    clip = [mb.Frame(*(p // 2 + 90 for p in clips.moving_clip(32, 32, 1)[0].planes))]
    data = h264.x264(clip, "qp=20:no-deblock=1", preset="ultrafast")
    (found,) = mb.macroblocks(data, pixels=True)
    assert found.TYPES[found.types[0, 0]] == "intra16x16"
    assert_describes(found, blocks_of(found.frame.planes) - 128, np.indices((2, 2)).sum(0) == 0)


def test_a_pcm_block_has_its_own_mean():
    found = next(mb.macroblocks(h264.stream("pcm"), pixels=True))
    assert_describes(found, blocks_of(found.frame.planes), found.types == found.TYPES.index("pcm"))


@pytest.mark.parametrize("params", ["cabac=0", "cabac=1", "tff=1"])
def test_bits_add_up_to_the_slices(params):
    packets = h264.x264_packets(h264.busy_clip(), f"{params}:bframes=0:weightp=0")
    for packet, found in zip(packets, mb.macroblocks(b"".join(packets)), strict=True):
        (unit,) = (unit for unit in h264.units(packet) if h264.kind(unit) <= h264.IDR)
        # The rest is the unit's header, the slice's header and the trailing bits.
        assert 8 < 8 * len(unit.replace(b"\0\0\3", b"\0\0")) - int(found.bits.sum()) < 80


def test_a_still_picture_is_skipped():
    found = list(mb.macroblocks(h264.stream("still")))[-1]
    assert found.skipped.all() and found.directions[..., 0].all()
    assert not (found.vectors.any() or found.coded_blocks.any() or found.ac_energy.any())


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
def test_one_pass_gives_the_frames_and_the_maps_of_two(codec):
    is_h264 = codec == "h264"
    data = (
        h264.stream("changes of size") + h264.stream("large")
        if is_h264
        else ffmpeg.encode(h264.busy_clip())
    )
    # Kept maps have buffers of their own, and dropped ones are recycled.
    alone = list(mb.macroblocks(data, 1))
    frames = list(mb.decode(data, 1))
    for found, wanted, frame in zip(
        mb.macroblocks(data, 3, pixels=True), alone, frames, strict=True
    ):
        assert wanted.frame is None
        assert checks.same_samples(found.frame, frame) and found.frame.time == found.time
        assert (found.time, found.reference_distances) == (wanted.time, wanted.reference_distances)
        for name in ARRAYS if is_h264 else ARRAYS[:4]:
            assert np.array_equal(getattr(found, name), getattr(wanted, name)), name


def test_a_map_pickles():
    found = list(mb.macroblocks(h264.stream("high")))[2]
    copy = pickle.loads(pickle.dumps(found))
    assert np.array_equal(copy.to_table(), found.to_table())
    for name in ARRAYS:
        assert np.array_equal(getattr(copy, name), getattr(found, name)), name
    with pytest.raises(mb.MalformedError, match="pickled map"):
        type(found.info.partitions)(found.info.partitions.__reduce__()[1][0][:-1])


def test_an_mpeg2_map_has_the_block_arrays_but_no_types():
    found = list(mb.macroblocks(ffmpeg.encode(clips.moving_clip(step=(2, 1)))))[1]
    assert found.block_vectors.shape == (16, 24, 2, 2)
    assert set(found.block_distances[found.block_directions].tolist()) == {-1, 2}
    assert np.nanmedian(found.velocities, axis=(0, 1)).tolist() == [-2, -1]
    with pytest.raises(mb.UnsupportedError, match=r"only the map of an H\.264 frame has types"):
        _ = found.types

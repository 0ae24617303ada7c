"""Prepares the footage that is published as images or in other formats, for fetch_footage.py.

The videos are encoded here by PyAV's FFmpeg and x264. Another version of those gives other bytes,
and so figures that differ slightly from the manual's.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image

FPS = 25
MPEG2 = {"g": "12", "bf": "2", "qmin": "4", "qmax": "4", "sc_threshold": "1000000000"}
CAMERA_H264 = {"preset": "veryfast", "profile": "main", "crf": "23", "g": "50", "bf": "0"}
STILL, MOVING, NOT_SCORED = 0, 1, -1
LEARNING_FRAMES = 25
"""A detector is not scored on its first second."""

NEEDS = {"detect/pets": ["clips/pets.avi"]}
"""These entries are made from others, which come before them in the manifest."""

SCENES = {
    # The frames' numbers, the first one that has a mask, and the frames' suffix.
    "detect/canoe": (range(700, 1190), 800, "jpg"),
    "detect/clouds": (range(1, 302), 57, "jpg"),
    "detect/hall-monitor": (range(296), 0, "png"),
    "detect/highway": (range(470, 1070), 470, "jpg"),
    "detect/shadows": (range(440), 0, "png"),
    "detect/tree": (range(1460, 1561), 1460, "jpg"),
}
DAVIS_LENGTHS = {"blackswan": 50, "bmx-trees": 80, "camel": 90, "car-shadow": 40, "schoolgirls": 80}


@dataclass(frozen=True)
class Job:
    name: str
    path: str
    """This is the place of its sources in their repository."""
    fetch: Callable[[Iterable[str]], list[Path]]
    """This downloads files of that repository."""
    footage: Path
    output: Path


def pictures_of(files: Iterable[Path]) -> Iterator[av.VideoFrame]:
    """Yields the frames of some images, or of a video."""
    for file in files:
        with av.open(file) as container:
            yield from container.decode(video=0)


def encode(files: list[Path], output: Path) -> tuple[int, int]:
    """Writes the pictures as MPEG-2 or as a camera's H.264, and returns their width and height."""
    is_mpeg2 = output.suffix == ".m2v"
    output.parent.mkdir(exist_ok=True)
    with av.open(output, "w", format="mpeg2video" if is_mpeg2 else "mp4") as container:
        if is_mpeg2:
            stream = container.add_stream("mpeg2video", FPS, MPEG2)
        else:
            stream = container.add_stream("libx264", FPS, CAMERA_H264)
        stream.codec_context.thread_count = 1
        for index, picture in enumerate(pictures_of(files)):
            if index == 0:
                stream.width, stream.height = picture.width, picture.height
            # A new frame leaves behind the source's picture type and time.
            samples = picture.reformat(format="yuv420p", dst_color_range="MPEG").to_ndarray()
            frame = av.VideoFrame.from_ndarray(samples, format="yuv420p")
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
        return stream.width, stream.height


def grey(file: Path) -> NDArray[np.uint8]:
    with Image.open(file) as image:
        return np.asarray(image.convert("L"))


def by_macroblock(pixels: NDArray[np.bool_]) -> NDArray[np.float64]:
    height, width = pixels.shape
    return pixels.reshape(height // 16, 16, width // 16, 16).mean(axis=(1, 3))


def write_scene_videos(files: list[Path], job: Job) -> tuple[int, int]:
    encode(files, job.output / "h264.mp4")
    return encode(files, job.output / "mpeg2.m2v")


def write_truth(truth: NDArray[np.int8], job: Job) -> None:
    truth[:LEARNING_FRAMES] = NOT_SCORED
    np.savez_compressed(job.output / "truth.npz", truth=truth)


def masked_scene(job: Job) -> None:
    """A macroblock moves if a quarter of it does, and is still if all of it is background.

    The rest are not scored. They have shadows, uncertain pixels, or just an object's edge.
    """
    numbers, first_mask, suffix = SCENES[job.name]
    frames = job.fetch(f"{job.path}/input/in{number:06}.{suffix}" for number in numbers)
    masked = range(first_mask, numbers.stop)
    masks = job.fetch(f"{job.path}/groundtruth/gt{number:06}.png" for number in masked)
    width, height = write_scene_videos(frames, job)
    truth = np.full((len(numbers), height // 16, width // 16), NOT_SCORED, np.int8)
    for blocks, mask in zip(truth[-len(masks) :], map(grey, masks), strict=True):
        # One scene's masks are smaller than its frames.
        rows = np.arange(height) * mask.shape[0] // height
        columns = np.arange(width) * mask.shape[1] // width
        mask = mask[np.ix_(rows, columns)]
        blocks[by_macroblock(mask > 0) == 0] = STILL
        blocks[by_macroblock(mask == 255) >= 0.25] = MOVING
    write_truth(truth, job)


def pets(job: Job) -> None:
    """A macroblock moves if a box covers three quarters of it, and is still if none touches it."""
    (annotations,) = job.fetch([job.path])
    width, height = write_scene_videos([job.footage / "clips/pets.avi"], job)
    frames = ElementTree.parse(annotations).findall("frame")

    def covered(start: float, length: float, side: int) -> NDArray[np.float64]:
        edges = np.arange(0, side + 1, 16)
        return np.diff(np.clip(edges, start, start + length)) / 16

    lines = []
    truth = np.full((len(frames), height // 16, width // 16), NOT_SCORED, np.int8)
    for number, (blocks, frame) in enumerate(zip(truth, frames, strict=True), 1):
        coverage = np.zeros(blocks.shape)
        for person in frame.iter("object"):
            (box,) = person.iter("box")
            x, y, w, h = (float(box.attrib[key]) for key in ("xc", "yc", "w", "h"))
            left, top = x - w / 2, y - h / 2
            shares = np.outer(covered(top, h, height), covered(left, w, width))
            coverage = np.maximum(coverage, shares)
            place = f"{left:.1f},{top:.1f},{w:.1f},{h:.1f}"
            lines.append(f"{number},{person.attrib['id']},{place},1,-1,-1,-1\n")
        blocks[coverage == 0] = STILL
        blocks[coverage >= 0.75] = MOVING
    (job.output / "boxes.txt").write_text("".join(lines))
    write_truth(truth, job)


def davis(job: Job) -> None:
    name = job.output.name
    stems = [f"{number:05}" for number in range(DAVIS_LENGTHS[name])]
    if name == "schoolgirls":
        frames = job.fetch([f"{job.path}/{name}.mp4"])
        files = job.fetch(f"{job.path}/{name}_mask/{stem}.png" for stem in stems)
        masks = [np.asarray(Image.open(file)) for file in files]
    else:
        frames = job.fetch(f"{job.path}/{stem}.jpg" for stem in stems)
        folder = job.path.replace("JPEGImages", "Annotations")
        masks = [grey(file) > 0 for file in job.fetch(f"{folder}/{stem}.png" for stem in stems)]
    encode(frames, job.output / "mpeg2.m2v")
    np.savez_compressed(job.output / "masks.npz", masks=np.array(masks, np.uint8))


def middlebury(job: Job) -> None:
    first, second = job.fetch(f"{job.path}/frame{number}.png" for number in (10, 11))
    (flow,) = job.fetch([f"{job.path.replace('SEQUENCES_GT', 'FLOTS_GT')}/flow10.flo"])
    # A .flo file has a tag, the width and the height, and then (dx, dy) for each pixel.
    vectors = np.fromfile(flow, "<f4", offset=12).reshape(*grey(first).shape, 2)
    np.savez_compressed(job.output, first=grey(first), second=grey(second), flow=vectors)


def conformance_checksums(job: Job) -> None:
    """Lists the MD5 of the decoded frames of each H.264 conformance stream that was fetched."""
    checksums = {}
    for suite in job.fetch(f"{job.path}/{name}.json" for name in ("JVT-AVC_V1", "JVT-FR-EXT")):
        vectors = json.loads(suite.read_text())["test_vectors"]
        checksums |= {vector["name"]: vector["result"] for vector in vectors}
    streams = sorted(job.footage.glob("h264/*.264"))
    lines = [f"{stream.name}\t{checksums[stream.stem]}\n" for stream in streams]
    job.output.write_text("".join(["file\tmd5\n", *lines]))


def prepare(job: Job) -> None:
    if job.name == "detect/pets":
        return pets(job)
    recipes = {
        "detect": masked_scene,
        "flow": middlebury,
        "h264": conformance_checksums,
        "track": davis,
    }
    return recipes[job.name.partition("/")[0]](job)

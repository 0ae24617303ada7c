"""Runs an object detector of the DETR family, in Transformers' ONNX layout, with onnxruntime."""

import os
from collections.abc import Iterator
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from pydantic import BaseModel, Field, PositiveFloat, ValidationError

from macroblock.detection.labels.recogniser import Recogniser, Recognition, is_hub_name, label_of
from macroblock.errors import FileError, InputError, MalformedError, SettingError, UnsupportedError
from macroblock.json_file import read_json

Model: TypeAlias = str | os.PathLike[str] | Recogniser | None
_Config = TypeVar("_Config", bound=BaseModel)

# This is RT-DETR with a ResNet-18 backbone: 80 MB, trained on COCO, under the Apache 2.0 licence.
DEFAULT_MODEL = "onnx-community/rtdetr_r18vd@ec641af14c7cc8f93cd641a1458f498abbbbb533"
CONFIG, PREPROCESSOR = "config.json", "preprocessor_config.json"
GRAPHS = ("onnx/model.onnx", "model.onnx")
CROP_SIDE = 320
"""The side to which a crop is scaled, unless the model takes only one size."""
_MIN_CONFIDENCE = 0.3
# Exports of DETR that take a mask of valid pixels scale it themselves, from this size.
_MASK_SIDE = 64


class _Classes(BaseModel):
    id2label: dict[int, str]


class _Preprocessor(BaseModel, allow_inf_nan=False):
    do_rescale: bool = True
    rescale_factor: float = 1 / 255
    do_normalize: bool = True
    image_mean: tuple[float, float, float] = (0.485, 0.456, 0.406)
    image_std: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (0.229, 0.224, 0.225)
    size: dict[str, Annotated[int, Field(gt=0, le=8192)] | None] | int = {}


def open_recogniser(model: Model, threads: int | None = None) -> Recogniser:
    """Loads a folder or a Hugging Face model, or the default. A recogniser is returned as it is."""
    if isinstance(model, Recogniser):
        return model
    if not isinstance(model, str | os.PathLike | None):
        raise SettingError(
            f"model is a {type(model).__name__}; it must be a Hugging Face name, a folder, "
            "or an object with a method named recognise"
        )
    graph = find_graph(model)
    return _cached_recogniser(graph.absolute(), graph.stat().st_mtime_ns, threads)


def find_graph(model: str | os.PathLike[str] | None) -> Path:
    """Returns the model's ONNX file. A model of Hugging Face's is downloaded the first time."""
    _require("onnxruntime")
    name = DEFAULT_MODEL if model is None else os.fspath(model)
    if Path(name).is_dir():
        for graph in GRAPHS:
            if Path(name, graph).is_file():
                return Path(name, graph)
        raise FileError(f"{name} has no model.onnx; `macroblock convert-model` makes one")
    if not isinstance(model, str | None) or not is_hub_name(name):
        raise FileError(f"the model {name} is no folder, and no Hugging Face name like OWNER/NAME")
    repository, _, revision = name.partition("@")
    hub = _require("huggingface_hub")

    def download(file: str) -> Path:
        return Path(hub.hf_hub_download(repository, file, revision=revision or None))

    advice = "run `macroblock convert-model {} FOLDER`, and give that folder as the model"
    try:
        download(CONFIG)
        download(PREPROCESSOR)
    except Exception as error:  # The client raises its own errors, and its HTTP library's.
        raise FileError(
            f"the model {repository} cannot be downloaded ({type(error).__name__}); check its name "
            f"and the network, or {advice.format('facebook/detr-resnet-50')}"
        ) from error
    for graph in GRAPHS:
        try:
            return download(graph)
        except Exception as error:
            cause = error
    raise FileError(
        f"no model.onnx of {repository} can be downloaded; {advice.format(repository)}"
    ) from cause


class OnnxRecogniser:
    def __init__(self, graph: Path, threads: int | None = None) -> None:
        is_nested = graph.parent.name == "onnx" and not graph.with_name(CONFIG).exists()
        folder = graph.parent.parent if is_nested else graph.parent
        self._names = _read_config(folder / CONFIG, _Classes).id2label
        if not any(map(label_of, self._names.values())):
            raise UnsupportedError(f"{folder}: the model knows no person, vehicle or animal")
        self._preprocessor = _read_config(folder / PREPROCESSOR, _Preprocessor)
        self._graph = graph
        self._session = _open_session(graph, threads)
        self._inputs = {each.name: each.shape for each in self._session.get_inputs()}
        outputs = {each.name for each in self._session.get_outputs()}
        has_inputs = self._inputs.keys() - {"pixel_mask"} == {"pixel_values"}
        if not has_inputs or not outputs >= {"logits", "pred_boxes"}:
            raise UnsupportedError(f"{graph}: it must take pixel_values to logits and pred_boxes")
        size = self._preprocessor.size if isinstance(self._preprocessor.size, dict) else {}
        usual = size.get("height") or CROP_SIDE, size.get("width") or CROP_SIDE
        self._height, self._width = _fixed_or(self._inputs["pixel_values"], usual)

    def recognise(self, image: NDArray[np.uint8]) -> Iterator[Recognition]:
        try:
            logits, boxes = self._session.run(["logits", "pred_boxes"], self._feed(image))
        except Exception as error:  # onnxruntime's errors have no base of their own.
            raise InputError(f"{self._graph}: the model fails: {_first_line(error)}") from None
        logits = logits[0].astype(np.float64)
        if logits.shape[1] > len(self._names):
            # DETR chooses one class for each query, and its last is "nothing".
            odds = np.exp(logits - logits.max(axis=1, keepdims=True))
            scores = (odds / odds.sum(axis=1, keepdims=True))[:, :-1]
        else:
            # RT-DETR scores each class alone. This is the logistic function, safe from overflow.
            scores = 0.5 + 0.5 * np.tanh(logits / 2)
        rows, columns = image.shape[:2]
        for query, number in zip(*np.nonzero(scores >= _MIN_CONFIDENCE), strict=True):
            x, y, width, height = (boxes[0, query] * (columns, rows, columns, rows)).tolist()
            box = x - width / 2, y - height / 2, width, height
            yield Recognition(self._names.get(number, ""), float(scores[query, number]), box)

    def _feed(self, image: NDArray[np.uint8]) -> dict[str, NDArray[Any]]:
        steps = self._preprocessor
        resized = Image.fromarray(image).resize(
            (self._width, self._height), Image.Resampling.BILINEAR
        )
        values = np.asarray(resized, np.float32)
        if steps.do_rescale:
            values = values * steps.rescale_factor
        if steps.do_normalize:
            values = (values - np.array(steps.image_mean)) / np.array(steps.image_std)
        feed: dict[str, NDArray[Any]] = {
            "pixel_values": np.ascontiguousarray(values.transpose(2, 0, 1)[None], np.float32)
        }
        if "pixel_mask" in self._inputs:
            size = _fixed_or(self._inputs["pixel_mask"], (_MASK_SIDE, _MASK_SIDE))
            feed["pixel_mask"] = np.ones((1, *size), np.int64)
        return feed


@lru_cache(maxsize=1)
def _cached_recogniser(graph: Path, modified: int, threads: int | None) -> OnnxRecogniser:
    """A model takes a second to load, so it is kept for the next video."""
    return OnnxRecogniser(graph, threads)


def _open_session(graph: Path, threads: int | None) -> Any:
    runtime = _require("onnxruntime")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = threads or 0
    options.log_severity_level = 4  # Its errors are raised, and need not be printed too.
    # Between crops, idle threads would spin while the decoder needs the cores.
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    try:
        return runtime.InferenceSession(str(graph), options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise MalformedError(f"{graph}: it cannot be loaded: {_first_line(error)}") from None


def _read_config(path: Path, kind: type[_Config]) -> _Config:
    try:
        return kind.model_validate(read_json(path))
    except ValidationError as error:
        first = error.errors()[0]
        place = "/".join(map(str, first["loc"])) or "its top"
        raise MalformedError(f"{path}: at {place}: {first['msg'].lower()}") from None


def _fixed_or(shape: list[int | str | None], usual: tuple[int, int]) -> tuple[int, int]:
    """Returns an input's height and width where the graph fixes them, and else the usual ones."""
    height, width = [None, None, *shape][-2:]
    return (
        height if isinstance(height, int) else usual[0],
        width if isinstance(width, int) else usual[1],
    )


def _require(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise SettingError(
            "labels need the labels extra: pip install onnxruntime huggingface_hub"
        ) from None


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:300]

"""Converts a Transformers object detector to ONNX. It needs PyTorch, which nothing else does."""

import json
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from macroblock.containers.output import check_free, whole_files
from macroblock.detection.labels.onnx_model import CONFIG, CROP_SIDE, PREPROCESSOR
from macroblock.errors import InputError, SettingError

_GRAPH = "model.onnx"


def convert_model(name: str, folder: Path, *, overwrite: bool = False) -> None:
    """Writes a Hugging Face model, or one in a folder, as a folder that `detect` can load.

    The graph takes images of one size, which is the only one that the export is sure to be right
    for. No code from the model's repository is run.
    """
    for file in (_GRAPH, CONFIG, PREPROCESSOR):
        check_free(folder / file, overwrite)
    try:
        torch, transformers, _ = map(import_module, ("torch", "transformers", "onnx"))
    except ImportError:
        raise SettingError(
            "converting a model needs more packages: pip install torch transformers timm onnx"
        ) from None
    transformers.logging.set_verbosity_error()
    repository, _, revision = (name, "", "") if Path(name).is_dir() else name.partition("@")
    options = {"revision": revision or None, "trust_remote_code": False}
    try:
        model = transformers.AutoModelForObjectDetection.from_pretrained(repository, **options)
        processor = transformers.AutoImageProcessor.from_pretrained(repository, **options)
    except (OSError, ValueError, ImportError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(f"{name} cannot be loaded as an object detector: {reason}") from None
    preprocessor = json.loads(processor.to_json_string())
    size = preprocessor.get("size") or {}
    example = torch.zeros(1, 3, size.get("height") or CROP_SIDE, size.get("width") or CROP_SIDE)
    with (
        whole_files(folder, overwrite=overwrite) as scratch,
        warnings.catch_warnings(action="ignore"),
    ):
        torch.onnx.export(
            _with_plain_outputs(torch, model).eval(),
            (example,),
            str(scratch / _GRAPH),
            input_names=["pixel_values"],
            output_names=["logits", "pred_boxes"],
            opset_version=17,
            dynamo=False,
        )
        (scratch / CONFIG).write_text(model.config.to_json_string(use_diff=False), "utf-8")
        (scratch / PREPROCESSOR).write_text(processor.to_json_string(), "utf-8")


def _with_plain_outputs(torch: Any, model: Any) -> Any:
    class Detector(torch.nn.Module):  # type: ignore[misc]
        def __init__(self) -> None:
            super().__init__()
            self.model = model

        def forward(self, pixel_values: Any) -> tuple[Any, Any]:
            outputs = self.model(pixel_values=pixel_values)
            return outputs.logits, outputs.pred_boxes

    return Detector()

"""`macroblock convert-model`."""

from pathlib import Path

import click

from macroblock.cli import common
from macroblock.detection.labels.conversion import convert_model


@click.command("convert-model")
@click.argument("name")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@common.overwrite_option
def command(name: str, folder: Path, overwrite: bool) -> None:
    """Convert an object detector, such as facebook/detr-resnet-50, for `detect --model FOLDER`.

    NAME is a Hugging Face model of the DETR or RT-DETR kind, perhaps with @REVISION, or a folder
    that holds one. This needs: pip install torch transformers timm onnx
    """
    convert_model(name, folder, overwrite=overwrite)
    click.echo(
        common.printable(f"wrote {folder}; use it with `macroblock detect --model {folder}`")
    )

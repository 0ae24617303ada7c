"""Imports point one way, as docs/architecture.md draws them."""

import ast
import re

import pytest

from support import clips

# From the bottom. A part may import those of lower layers, but not its neighbours.
PYTHON = [
    {"_core", "errors"},
    {"media"},
    {"codecs"},
    {"containers"},
    {"demo", "video"},
    {"batch", "charts", "json_file", "junit"},
    {"bench", "conformance", "detection", "rtp", "tracking"},
    {"recorder", "testing"},
    {"web"},
    {"cli"},
    {"__init__", "__main__"},
]
RUST = [
    {"error", "preset"},
    {"picture", "workers"},
    {"packet", "quality", "random"},
    {"bits"},
    {"dsp"},
    {"motion"},
    {"h264", "mpeg2"},
    {"detection", "outline"},
    {"lib"},
]


def python_imports(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in node.names:
                yield from re.findall(r"^macroblock\.(\w+)", prefix + name.name)


def rust_imports(text):
    code = re.sub(r"//.*", "", text)
    for single, group in re.findall(r"crate::(?:(\w+)|\{([^;]*)\};)", code):
        yield from [single] if single else re.findall(r"(?:^|,)\s*(\w+)", group)


@pytest.mark.parametrize(
    ("folder", "pattern", "layers", "imports"),
    [
        ("python/macroblock", "*.py", PYTHON, python_imports),
        ("rust/core/src", "*.rs", RUST, rust_imports),
    ],
    ids=["python", "rust"],
)
def test_imports_point_down(folder, pattern, layers, imports):
    root, height = clips.ROOT / folder, {part: n for n, row in enumerate(layers) for part in row}
    found = set()
    for path in root.rglob(pattern):
        part = path.relative_to(root).parts[0].partition(".")[0]
        assert part in height, f"{part} has no layer"
        for used in set(imports(path.read_text("utf-8"))) & (height.keys() - {part}):
            assert height[used] < height[part], f"{path} imports {used}"
            found.add(used)
    assert found


def test_unsafe_stays_in_the_kernels_and_the_buffers():
    files = [path.relative_to(clips.ROOT / "rust") for path in clips.ROOT.glob("rust/**/*.rs")]
    allowing = [f for f in files if "(unsafe_code)" in (clips.ROOT / "rust" / f).read_text("utf-8")]
    assert {file.parts[2] for file in allowing} == {"dsp", "arrays.rs"}

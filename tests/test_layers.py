"""Imports point one way, as docs/design/architecture.md draws them."""

import re

import pytest

from support import clips, imports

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
    {"__main__"},
]
RUST = [
    {"error"},
    {"picture", "preset", "workers"},
    {"bits", "quality", "random"},
    {"dsp"},
    {"stream"},
    {"map", "motion"},
    {"h264", "mpeg2"},
    {"detection", "tracking"},
]
RUST_CODEC = [{"syntax"}, {"references"}, {"reconstruct"}, {"encode", "decode", "check"}]

GRAPHS = {
    "python": imports.python_graph(clips.ROOT / "python/macroblock"),
    "rust": imports.rust_graph(clips.ROOT / "rust/core/src"),
}


def upward_imports(graph, folder, layers):
    height = {part: number for number, layer in enumerate(layers) for part in layer}

    def part_of(module):
        inside = module[: len(folder)] == folder and module != folder
        return module[len(folder)] if inside else None

    assert {part_of(module) for module in graph} - {None} <= height.keys(), "a part has no layer"
    return [
        f"{'/'.join(module)} imports {'/'.join(used)}"
        for module in graph
        for used in graph[module]
        if None not in (parts := (part_of(module), part_of(used)))
        and parts[0] != parts[1]
        and height[parts[1]] >= height[parts[0]]
    ]


@pytest.mark.parametrize(
    ("language", "folder", "layers"),
    [
        ("python", (), PYTHON),
        ("rust", (), RUST),
        ("rust", ("mpeg2",), RUST_CODEC),
        ("rust", ("h264",), RUST_CODEC),
    ],
    ids=["python", "rust", "mpeg2", "h264"],
)
def test_imports_point_down(language, folder, layers):
    assert upward_imports(GRAPHS[language], folder, layers) == []


@pytest.mark.parametrize("language", GRAPHS)
def test_no_modules_import_each_other(language):
    assert imports.circles(GRAPHS[language]) == []


def test_detection_tracking_and_rtp_leave_pyav_to_the_layers_below():
    for part in ("detection", "tracking", "rtp"):
        for path in (clips.ROOT / "python/macroblock" / part).rglob("*.py"):
            assert not re.search(r"^\s*(import|from) av\b", path.read_text("utf-8"), re.M), path


def test_a_circle_through_a_re_export_is_found(tmp_path):
    files = {
        "lib.rs": "mod codec;",
        "codec/mod.rs": "mod high;\nmod low;\npub use high::{inner::{Deep}, Thing};",
        "codec/high.rs": "use super::low::Base;",
        "codec/low.rs": "fn make() -> crate::codec::Thing {}",
        "codec/other.rs": "#[cfg(test)]\nmod tests {\n    use crate::codec::high;\n}",
    }
    (tmp_path / "codec").mkdir()
    for name, code in files.items():
        (tmp_path / name).write_text(code)
    graph = imports.rust_graph(tmp_path)
    assert imports.circles(graph) in (["codec/: high > low > high"], ["codec/: low > high > low"])
    layers = [{"low", "other"}, {"high"}]
    assert upward_imports(graph, ("codec",), layers) == ["codec/low imports codec/high"]


def test_unsafe_stays_in_the_kernels_and_the_buffers():
    files = [path.relative_to(clips.ROOT / "rust") for path in clips.ROOT.glob("rust/**/*.rs")]
    allowing = [f for f in files if "(unsafe_code)" in (clips.ROOT / "rust" / f).read_text("utf-8")]
    assert {file.parts[2] for file in allowing} == {"dsp", "picture", "arrays.rs"}

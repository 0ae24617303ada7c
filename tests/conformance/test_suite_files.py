import json
from contextlib import suppress
from pathlib import PureWindowsPath

import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock.conformance.suites.suite_file import Vector, read_suite
from support.suites import document, vector

PARTS = ["a", "0" * 32, "..", "/", "\\", "C:", " ", "\0", "\n", "\ud800", "é", "映", '"', "pixel"]
TEXT = st.lists(st.sampled_from(PARTS), max_size=4).map("".join)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=4,
)
GOOD = json.dumps(document(vector(name="né")), indent=4, ensure_ascii=False)


@pytest.fixture
def read(tmp_path):
    def reading(content):
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        (tmp_path / "suite.json").write_bytes(data)
        return read_suite(tmp_path / "suite.json")

    return reading


def test_a_suite_like_the_iso_ones_is_compared_by_sample(read):
    entry = vector("a.60f", "https://host.invalid/a/a.bits.gz", input_file="a.bits", result="")
    entry |= {"profile": "Main", "source_checksum": "AB" * 16}
    suite = read(document(entry, test_method="pixel"))
    assert suite.has_our_decoder
    assert suite.vectors == (
        Vector("a.60f", entry["source"], "ab" * 16, "a.bits", "yuv420p", None),
    )
    assert read(document(entry)).vectors == suite.vectors
    assert read(document(vector(source_checksum="__skip__"))).vectors[0].checksum is None
    assert not any(
        read(document(entry, codec=codec)).has_our_decoder for codec in ("H.265", "MPEG4_VIDEO")
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_it_may_be_saved_as_windows_does(read, encoding):
    assert read(GOOD.replace("\n", "\r\n").encode(encoding)) == read(GOOD.encode())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1, column 1 is not JSON"),
        (GOOD.encode("cp1252"), "line 7 is not UTF-8"),
        (GOOD.replace('"codec"', '"name"').encode(), "two values for 'name'"),
        (b"[" * 100_000, "nested too deeply"),
        ([], "no suite file"),
        (document(), "no test vectors"),
        (document(vector(), test_method="sample"), "must be md5 or pixel"),
        (document(vector(), 3), "test vector 2 is not an object"),
        (document(vector(result="abc")), r'"result" of test vector 1 \(one\) is .abc.'),
        (document({k: v for k, v in vector().items() if k != "result"}), 'has no "result"'),
        (document(vector(source_checksum="")), 'has no "source_checksum"'),
        (document(vector(source=7)), "must be a line of text"),
        *(
            (document(vector(input_file=n)), "inside its source")
            for n in ("../a", "/a", "C:a", ".")
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named(read, content, message):
    with pytest.raises(mb.InputError, match=rf"suite\.json: .*{message}"):
        read(content)


@given(st.sampled_from([*vector(), *document(), "test_method"]), JSON, st.booleans())
def test_any_value_anywhere_is_read_or_refused(read, key, value, of_vector):
    content = document(vector() | {key: value}) if of_vector else document(vector()) | {key: value}
    with suppress(mb.InputError):
        (found,) = read(content).vectors
        assert found.name and found.source and len(found.checksum) == 32
        assert ".." not in PureWindowsPath(found.input_file).parts


@given(st.integers(0, len(GOOD)), st.integers(0, 8), st.binary(max_size=4))
def test_any_damage_is_read_or_refused(read, start, length, inserted):
    data = GOOD.encode()
    with suppress(mb.InputError):
        assert len(read(data[:start] + inserted + data[start + length :]).vectors) == 1


@given(
    st.lists(st.sampled_from("a.é映\\\"'<🎞"), min_size=1).map("".join),
    st.binary(min_size=16, max_size=16),
)
def test_what_is_written_is_what_is_read(read, name, digest):
    (found,) = read(document(vector(name, result=digest.hex()))).vectors
    assert (found.name, found.result) == (name, digest.hex())

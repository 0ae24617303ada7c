import json
import os
import shlex
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import macroblock as mb
from macroblock.batch import external
from support import clips, ffmpeg, handmade
from support.suites import DECODED, STREAM, document, md5, run_suite, vector

FRAME_BYTES = 48 * 32 * 3 // 2


@pytest.fixture(autouse=True)
def _stream_beside_the_suite(cli):
    Path("one.m2v").write_bytes(STREAM)


def python(code, *arguments):
    """The --decoder option for a line of Python."""
    words = [sys.executable, "-Sc", f"import os, sys, time; {code}", *arguments]
    return "--decoder", shlex.join(words)


def writing(data):
    Path("canned").write_bytes(data)
    return python("open(sys.argv[1], 'wb').write(open('canned', 'rb').read())", "{output}")


def test_our_decoder_passes_by_md5_and_by_sample_and_fails_on_a_wrong_md5(cli):
    resized = STREAM + ffmpeg.encode(clips.moving_clip(32, 16, 3, chroma="422"))
    Path("resized").write_bytes(resized)
    vectors = [vector(), vector("b", "resized", resized, result=""), vector("c", result="0" * 32)]
    assert run_suite(cli, vectors, "--junit", "out.xml") == (
        1,
        [
            "passed: the MD5 matches",
            "passed: all samples are identical to FFmpeg's",
            f"failed: the MD5 is {md5(DECODED)}, not {'0' * 32}; "
            "all samples are identical to FFmpeg's",
        ],
    )
    suite = ElementTree.parse("out.xml").find("testsuite")
    assert [suite.get(name) for name in ("name", "tests", "failures")] == ["SUITE", "3", "1"]
    table = cli("verify", "--suite", "suite.json", "--skip", "c", "-j2")
    assert table.code == 0 and table.out.endswith("  skipped  c\n2 of 3 passed, 1 skipped\n")
    assert len(run_suite(cli, vectors, "--only", "[bc]")[1]) == 2


def test_the_projects_own_suite_passes(cli):
    outcome = cli("verify", "--suite", clips.ROOT / "conformance" / "suite.json", "-j1")
    assert outcome.code == 0, outcome.out


def test_the_tolerance_is_exact(cli):
    off = bytearray(DECODED)
    off[2 * FRAME_BYTES + 48 * 17 + 20] += 2
    decoder = writing(off)
    assert run_suite(cli, [vector()], *decoder)[0] == 1
    assert run_suite(cli, [vector()], *decoder, test_method="pixel") == (
        0,
        ["passed: all samples are within 2 of FFmpeg's"],
    )
    code, (result,) = run_suite(cli, [vector()], *decoder, "--tolerance", 1)
    assert code == 1
    assert (
        "frame 2 differs from FFmpeg's in plane Y, in the macroblock at row 1, column 1" in result
    )


@pytest.mark.parametrize(
    ("output", "result"),
    [
        (clips.y4m_bytes(ffmpeg.decode(STREAM)), "passed"),
        (DECODED[:-1], "failed: the output ends before FFmpeg's, in frame 6"),
        (DECODED + b"\0", "failed: the output goes on after FFmpeg's 7 frames"),
        (b"", "failed: the decoder wrote nothing"),
        (b"YUV4MPEG2 W48\n", "failed: the decoder's output cannot be read"),
    ],
    ids=["y4m", "short", "long", "none", "bad y4m"],
)
def test_all_of_a_decoders_output_counts(cli, output, result):
    assert run_suite(cli, [vector(result="")], *writing(output))[1][0].startswith(result)


def test_a_stream_that_ffmpeg_cannot_decode_never_passes_by_sample(cli):
    Path("one.m2v").write_bytes(STREAM[:22])
    assert run_suite(cli, [vector(data=STREAM[:22], result="")], *writing(b"x"))[0] == 2


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg command")
def test_a_real_decoder_passes_through_files_or_pipes(cli):
    for files in ("-i {input} -f rawvideo -pix_fmt {format} {output}", "-i - -f yuv4mpegpipe -"):
        command = f"ffmpeg -idct simple {files.replace(' -f ', ' -vsync passthrough -f ')}"
        assert run_suite(cli, [vector()], "--decoder", command)[0] == 0


def test_a_name_stays_one_word_of_text(cli):
    name = "-a b; touch $(x) {output}'\".m2v"
    Path(name).write_bytes(STREAM)
    decoder = python("sys.stdout.write(ascii(sys.argv[1:]))", "--in={input}")
    wanted = md5(ascii([f"--in={Path(name).absolute()}"]).encode())
    assert run_suite(cli, [vector(source=name, result=wanted)], *decoder)[0] == 0


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("code", "seconds", "message"),
    [
        ("sys.exit('bad slice')", 60, "exited with code 1: bad slice"),
        ("os.kill(os.getpid(), 9)", 60, "was stopped by signal 9"),
        ("time.sleep(100)", 0.1, "did not finish in 0.1 s"),
        ("print('x' * 2000, flush=True); time.sleep(100)", 60, "wrote more than 1,000 bytes"),
    ],
)
def test_a_decoder_that_goes_wrong_fails(cli, monkeypatch, code, seconds, message):
    monkeypatch.setattr(external, "MAX_OUTPUT_BYTES", 1000)
    exit_code, (result,) = run_suite(cli, [vector()], *python(code), "--timeout", seconds)
    assert exit_code == 1 and result.startswith(f"failed: the decoder {message}")


@pytest.mark.parametrize(
    ("codec", "arguments", "message"),
    [
        ("AV1", [], "name another with --decoder"),
        ("H.264", ["--decoder", "./absent {input}"], "is no program"),
        ("H.264", ["--decoder", "cat {input} > {output}"], "no shell"),
        ("H.264", ["--decoder", "'"], "cannot be read"),
        ("MPEG2_VIDEO", ["--reference", "./absent"], "the reference ./absent is no program"),
        ("MPEG2_VIDEO", ["--only", "two"], "no test vector has a name like two"),
        ("MPEG2_VIDEO", ["--vectors", "absent"], "no folder absent"),
    ],
)
def test_a_run_that_cannot_work_is_refused_at_once(cli, codec, arguments, message):
    Path("suite.json").write_text(json.dumps(document(vector(), codec=codec)))
    outcome = cli("verify", "--suite", "suite.json", *arguments)
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err


def test_a_wrong_md5_names_the_first_frame_that_differs(cli):
    off = bytearray(DECODED)
    off[4 * FRAME_BYTES] ^= 1
    code, (result,) = run_suite(cli, [vector()], *writing(off))
    assert code == 1 and f"not {md5(DECODED)}; frame 4 differs from FFmpeg's in plane Y" in result


def test_vectors_are_found_in_subfolders_and_missing_ones_can_be_skipped(cli):
    files = {"a/b/ONE.M2V": STREAM, "c/renamed.m2v": STREAM, "d/x.m2v": b"1", "e/x.m2v": b"2"}
    for name, data in files.items():
        Path("all", name).parent.mkdir(parents=True)
        Path("all", name).write_bytes(data)
    packed = {"source": "https://example.invalid/a.zip"}
    vectors = [
        vector(),
        vector("renamed", input_file="other.bits", **packed),
        vector("absent", input_file="absent.bits", **packed),
    ]
    assert run_suite(cli, vectors, "--vectors", "all")[0] == 2
    assert run_suite(cli, vectors, "--vectors", "all", "--skip-missing") == (
        0,
        ["passed: the MD5 matches", "passed: the MD5 matches", "skipped: it is missing"],
    )
    nothing = cli("verify", "--suite=suite.json", "--vectors=all/d", "--skip-missing", "-j1")
    assert nothing.code == 2 and "no vector was run" in nothing.err
    twice = [vector(input_file="x.m2v", **packed)]
    code, (result,) = run_suite(cli, twice, "--vectors", "all", "--skip-missing")
    assert code == 2 and "2 different files named x.m2v" in result


def test_in_a_negative_suite_a_decoder_passes_by_refusing_but_not_by_crashing(cli):
    Path("cut").write_bytes(STREAM[:-40])
    vectors = [vector(), vector("cut", "cut", STREAM[:-40])]
    results = run_suite(cli, vectors, negative_test=True)[1]
    assert [result.split(":")[0] for result in results] == ["failed", "passed"]
    for code, verdict in [("sys.exit(1)", 0), ("print('other samples')", 0), ("os.abort()", 1)]:
        assert run_suite(cli, vectors[1:], *python(code), negative_test=True)[0] == verdict


@pytest.mark.parametrize(
    ("stream", "with_ffmpeg"),
    [
        (handmade.SATURATING, "passed: all samples are identical to FFmpeg's, but for 1 frame"),
        (handmade.D_PICTURES, "skipped: FFmpeg does not decode D pictures; name another"),
    ],
    ids=["saturation", "d pictures"],
)
def test_where_ffmpeg_is_wrong_another_reference_can_judge(cli, stream, with_ffmpeg):
    Path("one.m2v").write_bytes(stream)
    vectors = [vector(data=stream, result="")]
    right = b"".join(plane.tobytes() for frame in mb.decode(stream) for plane in frame.planes)
    wrong = right[:400] + bytes([right[400] ^ 0x40]) + right[401:]
    code, (result,) = run_suite(cli, vectors)
    assert code == 0 and result.startswith(with_ffmpeg)
    for output, code in [(right, 0), (wrong, 1)]:
        decoder = writing(output)
        assert run_suite(cli, vectors, *decoder, reference_decoder="macroblock")[0] == code
        assert run_suite(cli, vectors, "--reference", decoder[1])[0] == code


def test_a_suite_file_cannot_name_a_program(cli):
    Path("suite.json").write_text(json.dumps(document(vector(), reference_decoder="touch x")))
    outcome = cli("verify", "--suite", "suite.json")
    assert outcome.code == 2 and "must be ffmpeg or macroblock" in outcome.err

import json
import re
import shlex
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from macroblock.bench import jobs
from macroblock.bench.encoders import Library
from support import checks, clips

NAME = "<b>|*$a$&.y4m"
QUICK = "--repeats=1", "-j1", "--no-vmaf"
X264 = "x264=pyav:libx264:preset=veryfast"


@pytest.fixture(autouse=True)
def _short_clip(cli, monkeypatch):
    monkeypatch.setattr(jobs, "_MIN_SECONDS", 1e-6)
    Path(NAME).write_bytes(clips.y4m_bytes(clips.moving_clip(count=24)))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.words = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.words.append(data.strip())


def bench(cli, *arguments):
    return json.loads(cli("bench", NAME, *QUICK, *arguments, "--json").out)


def junit_cases(name):
    cases = ElementTree.parse(name).iter("testcase")
    bad = ("failure", "error", "skipped")
    return {c.get("name"): next((x.tag for x in c if x.tag in bad), "passed") for c in cases}


def test_every_report_has_the_same_figures_and_a_bad_clip_spares_the_rest(cli):
    reports = "-oa.json", "-oa.md", "-oa.html", "-oa.xml"
    outcome = cli("bench", "absent", NAME, *QUICK, "--vmaf", *reports)
    assert outcome.code == 2 and "error: absent: No such file or directory\n" in outcome.err
    report = json.loads(Path("a.json").read_text())
    absent, measured = report["clips"]
    assert (report["version"], absent["matches"], measured["frames"]) == (2, [], 24)
    assert [match["task"] for match in measured["matches"]] == ["decode", "mpeg2", "h264"]
    for curve in measured["curves"]:
        for measure in ("bitrate", "psnr", "psnr_u", "ssim", "vmaf", "worst_psnr"):
            values = [point[measure] for point in curve["points"]]
            assert len(values) == 4 and values == sorted(values, reverse=True)
    markdown, page = Path("a.md").read_text(), Page(Path("a.html").read_text())
    for match in measured["matches"][1:]:
        for figure in (f"{match['speed_ratio']:.2f}x", f"{match['bd_rate_psnr']:+.1f}%"):
            assert figure in outcome.out and f"| {figure} |" in markdown and figure in page.words
    assert r"### \<b\>\|\*\$a\$\&.y4m" in markdown
    assert NAME in page.words and not {"b", "script", "link"} & set(page.tags)
    assert page.tags.count("svg") == 2 and page.words.count("VMAF") == 2 + 2 + 2
    assert all(link.startswith(("#", "data:image/png")) for link in page.links)
    # Each task has a crop of the source, and one from each encoder at nearly the same rate.
    rates = [int(m[1]) for word in page.words if (m := re.search(r": (\d+) kbit/s$", word))]
    assert page.tags.count("img") == 6
    assert rates[::2] == pytest.approx(rates[1::2], rel=0.25)
    assert junit_cases("a.xml")["the clip: is read"] == "error"


def test_the_gate_knows_its_subject_by_name_and_ignores_the_anchor(cli):
    def run(subject, anchor, *more):
        encoders = f"--encoder=x264=pyav:libx264:preset={subject}", f"--encoder=ref=pyav:{anchor}"
        return cli("bench", NAME, *QUICK, *encoders, "--anchor=ref", "--overwrite", *more)

    assert run("veryfast", "libx264:preset=veryfast", "-obase.json").code == 0
    gate = "--baseline=base.json", "--speed-tolerance=100", "--junit=a.xml", "-oa.md"
    for subject, anchor, code, verdict in [
        ("veryfast", "libx264:preset=ultrafast", 0, "passed"),
        ("veryfast", "libx264:preset=slow", 0, "passed"),
        ("ultrafast", "libx264:preset=ultrafast", 1, "failure"),
    ]:
        outcome = run(subject, anchor, *gate)
        said = "1 regression against" if code else "No regression against"
        assert outcome.code == code and said in outcome.out and said in Path("a.md").read_text()
        assert junit_cases("a.xml")["x264: bits at equal quality"] == verdict
    assert run("veryfast", "libx264", *gate, "--frames=4").code == 2


def test_a_fallen_speed_ratio_exits_1(cli):
    arguments = "--task=mpeg2", "--preset=fast", "--frames=4"
    report = bench(cli, *arguments)
    for ratio, code in ((1e-6, 0), (1e6, 1)):
        report["clips"][0]["matches"][0]["speed_ratio"] = ratio
        Path("base.json").write_text(json.dumps(report))
        assert cli("bench", NAME, *QUICK, *arguments, "--baseline=base.json").code == code


@pytest.mark.parametrize(
    ("arguments", "pairs"),
    [
        (
            "--task=mpeg2 --task=h264 --peer=mpeg2video:trellis=1 --peer=ffv1",
            "macroblock balanced/mpeg2video trellis=1, macroblock balanced/ffv1, "
            "macroblock balanced/ffv1",
        ),
        (
            "--task=h264 --peer=libx264 '--anchor=macroblock balanced'",
            "libx264/macroblock balanced",
        ),
        (f"--encoder={X264} --encoder=b=pyav:mpeg4", "b/x264"),
        (f"--encoder={X264} --anchor=mpeg4:g=6", "x264/mpeg4 g=6"),
        (f"--encoder={X264} --peer=mpeg4 --preset=fast", "x264/mpeg4, macroblock h264 fast/mpeg4"),
    ],
)
def test_any_encoder_can_be_the_subject_or_the_anchor(cli, arguments, pairs):
    report = bench(cli, "--frames=3", *shlex.split(arguments))
    assert ", ".join(f"{match['ours']}/{match['peer']}" for match in report["summary"]) == pairs


def test_the_generated_scene_needs_no_clip(cli):
    assert "generated street: 2 frames" in cli("bench", *QUICK, "--task=decode", "--frames=2").out


def test_points_can_be_rates_or_an_encoders_own_and_doubts_are_said(cli):
    encoders = (
        f"--encoder={X264}",
        "--encoder=ours=macroblock:h264",
        "--encoder=deaf=pyav:mpeg4:g={q}",
    )
    points = "--points=1k,2k", "--points=ours=24,30,36", "--points=deaf=100,200"
    outcome = cli("bench", NAME, *QUICK, *encoders, *points, "--json")
    curves = json.loads(outcome.out)["clips"][0]["curves"]
    assert [[point["setting"] for point in curve["points"]] for curve in curves] == [
        ["1k", "2k"],
        ["qp 24", "qp 30", "qp 36"],
        ["q 100", "q 200"],
    ]
    for warning in ("x264 missed its asked rate", "of deaf coincide", "too short", "is n/a by"):
        assert warning in outcome.err
    assert outcome.code == 0


def test_a_failing_program_shows_its_errors_and_spares_the_others(cli):
    failing = shlex.join([sys.executable, "-S", "-c", "import sys; sys.exit('no such\\noption')"])
    encoders = f"--encoder=bad={failing}", f"--encoder={X264}"
    outcome = cli("bench", NAME, "--repeats=1", "-j2", "--no-vmaf", *encoders, "--points=20,30")
    assert outcome.code == 2 and outcome.out.count("\nx264 ") == 2
    assert outcome.err.count("at q 20, bad exited with code 1") == 1
    assert "\n  no such\n  option\n" in outcome.err


def test_streams_can_be_verified_in_the_same_run(cli):
    # FFmpeg's default buffer is far too small for a picture of noise at the finest quantiser.
    Path("noise.y4m").write_bytes(clips.y4m_bytes(clips.noise_clip(176, 144, 3)))
    encoders = "ours=macroblock:mpeg2", "theirs=pyav:mpeg2video", "other=pyav:mpeg4"
    arguments = "bench", "noise.y4m", *QUICK, *(f"--encoder={e}" for e in encoders), "--points=1"
    outcome = cli(*arguments, "--verify", "-oa.xml")
    cases = junit_cases("a.xml")
    assert (outcome.code, cases["ours: conforms"], cases["theirs: conforms"]) == (
        1,
        "passed",
        "failure",
    )
    assert "[buffer." in outcome.out and "its mpeg4 is not verified" in outcome.err
    assert cli(*arguments, "--verify", "--ignore=buffer", "--ignore=level").code == 0


def test_h264_is_verified_too(cli):
    # CIF has 396 macroblocks, and level 1 allows 99.
    Path("cif.y4m").write_bytes(clips.y4m_bytes(clips.flat_clip(352, 288, 2)))
    encoders = "ours=macroblock:h264", "theirs=pyav:libx264:level=10"
    arguments = "bench", "cif.y4m", *QUICK, *(f"--encoder={e}" for e in encoders), "--points=30"
    outcome = cli(*arguments, "--verify", "-oa.xml")
    cases = junit_cases("a.xml")
    assert (cases["ours: conforms"], cases["theirs: conforms"]) == ("passed", "failure")
    assert outcome.code == 1 and "[level." in outcome.out


def test_an_anchor_is_kept_until_something_changes(cli, monkeypatch):
    encodes, real = [], Library.encode

    def counted(self, clip, *job):
        encodes.append((self.name, len(clip.frames)))
        return real(self, clip, *job)

    def run(*more, anchor="mpeg4"):
        encodes.clear()
        encoders = f"--encoder={X264}", f"--encoder=ref=pyav:{anchor}", "--anchor=ref"
        report = bench(cli, *encoders, "--cache=kept", "--frames=4", *more)
        assert encodes.count(("x264", report["clips"][0]["frames"])) == 4
        return report, encodes.count(("ref", report["clips"][0]["frames"]))

    monkeypatch.setattr(Library, "encode", counted)
    (first, fresh), (second, kept) = run("-obase.json"), run()
    assert (fresh, kept) == (4, 0)
    assert first["clips"][0]["curves"][1]["points"][0]["psnr"] == pytest.approx(
        second["clips"][0]["curves"][1]["points"][0]["psnr"]
    )
    assert "kept from an earlier run" in second["summary"][0]["speed_warning"]
    retimed, count = run("--baseline=base.json")
    assert count == 4 and retimed["summary"][0]["speed_warning"] is None
    assert run("--frames=5")[1] == run(anchor="mpeg4:g=2")[1] == 4
    for path in Path("kept").iterdir():
        path.write_text("{damaged")
    assert run()[1] == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o a.txt", "use .json"),
        ("-o absent/a.md", "No such file"),
        ("-", "must be a file"),
        ("--task decode --peer mpeg4", "only the decoder"),
        ("--baseline absent", "No such file"),
        ("--peer nonsense", "no encoder named"),
        ("--peer aac", "no video encoder"),
        ("--peer libx264:preset", "is not like"),
        ("--peer libx264:speed=3", "has no option speed"),
        ("--peer mpeg2video:mbd=zz", "check its options"),
        ("--encoder 'enc --crf={q} {input}'", "is not NAME=COMMAND"),
        ("--encoder a=absent-program", "no program that can be run"),
        ("--encoder 'a=PYTHON {input} | cat'", "no shell runs it"),
        ("--encoder 'a=PYTHON {crf}'", "must be one of input, output, q"),
        ("--encoder 'a=PYTHON {kbps}'", "needs bit rates"),
        ("--encoder a=PYTHON --suffix ../x", "not one like .ivf"),
        ("--encoder a=PYTHON --encoder 'a=PYTHON -V'", "two encoders are named 'a'"),
        ("--encoder a=PYTHON --anchor b", "must be one of a, or"),
        ("--encoder a=PYTHON --points b=1,2", "none of a"),
        ("--encoder a=PYTHON --points 20,1M", "mix bit rates"),
        ("--encoder a=PYTHON --points 20,;", "not a number"),
        ("--encoder a=pyav:ffv1", "needs {q} in an option"),
        ("--encoder a=macroblock:h264:colur=1", "no setting colur"),
        ("--encoder a=macroblock:h264 --points 60", "qp"),
        ("--gate vmaf --no-vmaf", "cannot go with"),
    ],
)
def test_bad_usage_is_refused_before_anything_is_measured(cli, arguments, message):
    words = [word.replace("PYTHON", shlex.quote(sys.executable)) for word in shlex.split(arguments)]
    outcome = cli("bench", *words)
    assert (outcome.code, outcome.out) == (2, "") and message in outcome.err


@pytest.mark.parametrize(
    ("command", "arguments", "code", "said"),
    [
        ("verify", "good.m2v\n'<b> $bad.m2v'", 1, "1 of 2 passed.*&lt;b&gt; \\$bad.m2v"),
        ("bench", f"good.m2v --encoder={X264} \\\n --points 20,30 -j1", 0, r"\| x264 \| crf 20 \|"),
        ("bench", "--nonsense", 2, "could not run"),
    ],
    ids=["verify", "bench", "bad usage"],
)
def test_the_action_writes_the_job_summary(command, arguments, code, said):
    stream = checks.joined(checks.encode_packets(clips.moving_clip()))
    Path("good.m2v").write_bytes(stream)
    Path("<b> $bad.m2v").write_bytes(stream[:-40])
    done = checks.run_python(
        str(clips.ROOT / "scripts/github_action.py"),
        MACROBLOCK_COMMAND=command,
        MACROBLOCK_ARGUMENTS=arguments,
        RUNNER_TEMP=".",
        GITHUB_STEP_SUMMARY="summary",
        GITHUB_OUTPUT="outputs",
    )
    outputs = dict(line.split("=") for line in Path("outputs").read_text().splitlines())
    assert done.returncode == int(outputs["exit-code"]) == code, done.stderr
    assert re.search(said, Path("summary").read_text(), re.DOTALL)
    assert Path(outputs["reports"], "junit.xml").exists() == (code < 2)

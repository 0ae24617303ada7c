"""Which encoders meet, at which points, and which of them are the subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from macroblock.bench.encoders import Encoder, Library, Ours, Setting
from macroblock.codecs.table import ENCODABLE
from macroblock.errors import SettingError

TASKS = ("decode", "mpeg2", "h264")
OPEN_TASK = "encode"
"""The task of the encoders that the user names with `--encoder`."""

_GOPS = {"mpeg2": 12, "h264": 50}
_QSCALES = tuple(map(Setting.parse, ("3", "5", "8", "14")))
_QPS = tuple(map(Setting.parse, ("22", "27", "32", "37")))
_X264_PRESETS = {"fast": "ultrafast", "balanced": "superfast", "best": "veryfast"}
_TRELLIS = "mpeg2video:mbd=rd,trellis=2,cmp=satd,subcmp=satd"


@dataclass(frozen=True)
class Entrant:
    encoder: Encoder
    settings: tuple[Setting, ...]
    """With none, it is asked for the bit rates that the first entrant reached."""
    is_subject: bool


@dataclass(frozen=True)
class Contest:
    task: str
    entrants: tuple[Entrant, ...]
    pairs: tuple[tuple[str, str], ...]
    """The names of each subject and its anchor."""


@dataclass(frozen=True)
class Choices:
    """What the command line says about the encoders."""

    encoders: Sequence[Encoder] = ()
    peers: Sequence[Library] = ()
    tasks: Sequence[str] = ()
    presets: Sequence[str] = ()
    anchor: str | None = None
    points: Mapping[str | None, tuple[Setting, ...]] | None = None
    """The points of the encoders of each name, and under None those of all the others."""

    @property
    def measures_decoder(self) -> bool:
        return "decode" in self.tasks or not (self.tasks or self.encoders)

    def points_of(self, name: str) -> tuple[Setting, ...]:
        return (self.points or {}).get(name) or (self.points or {}).get(None) or ()


def plan_contests(choices: Choices) -> list[Contest]:
    """Makes the contests, and refuses any encoder or point that cannot work."""
    if choices.encoders:
        contests = [_open_contest(choices)]
    else:
        codecs = [task for task in TASKS[1:] if task in choices.tasks or not choices.tasks]
        if not codecs and (choices.peers or choices.anchor or choices.points):
            raise SettingError("an encoder's option is given, but only the decoder is measured")
        contests = [_own_contest(codec, codecs, choices) for codec in codecs]
    names = [entrant.encoder.name for contest in contests for entrant in contest.entrants]
    for name in (choices.points or {}).keys() - {None, *names}:
        raise SettingError(f"--points names {name!r}, which is none of {_listed(names)}")
    for contest in contests:
        for entrant in contest.entrants:
            for setting in entrant.settings or [Setting.of_bitrate(1e6)]:
                entrant.encoder.check(setting)
    return contests


def _open_contest(choices: Choices) -> Contest:
    """The user's encoders meet in one contest. Ours join it only if they are asked for."""
    codecs = [task for task in TASKS[1:] if task in choices.tasks]
    ours = [
        Ours(f"macroblock {codec} {preset}", codec, (("preset", preset),))
        for codec in codecs or (["h264"] if choices.presets else [])
        for preset in choices.presets or ["balanced"]
    ]
    encoders = [*choices.encoders, *ours, *choices.peers]
    anchor = _anchor(choices.anchor, encoders)
    if anchor is None and choices.peers:
        anchor = choices.peers[0]
    if anchor and anchor not in encoders:
        encoders.append(anchor)
    entrants = [
        Entrant(each, choices.points_of(each.name) or _usual_points(each), each is not anchor)
        for each in encoders
    ]
    return _against(anchor or encoders[0], OPEN_TASK, entrants)


def _own_contest(codec: str, codecs: list[str], choices: Choices) -> Contest:
    """A peer meets our encoder of its own codec, or all of ours if we have none such."""

    def writes(peer: Library, name: str) -> bool:
        return peer.codec.canonical_name == ENCODABLE[name].ffmpeg_name

    peers = [
        peer
        for peer in choices.peers
        if writes(peer, codec) or not any(writes(peer, other) for other in codecs)
    ]
    subjects: list[Encoder] = []
    anchors: dict[str, Library] = {}
    pairs = []
    for preset in choices.presets or ["balanced"]:
        options = ("preset", preset), ("gop", str(_GOPS[codec]))
        subjects.append(Ours(f"macroblock {preset}", codec, options))
        for peer in peers or [_usual_peer(codec, preset)]:
            anchors[peer.name] = peer
            pairs.append((subjects[-1].name, peer.name))
    anchor = _anchor(choices.anchor, [*subjects, *anchors.values()])
    if isinstance(anchor, Library):
        anchors = {anchor.name: anchor} | (anchors if peers else {})
    usual = _QSCALES if codec == "mpeg2" else _QPS
    entrants = [Entrant(each, choices.points_of(each.name) or usual, True) for each in subjects]
    entrants += [_peer_entrant(peer, codec, usual, choices) for peer in anchors.values()]
    if anchor is None:
        return Contest(codec, tuple(entrants), tuple(pairs))
    entrants = [replace(each, is_subject=each.encoder.name != anchor.name) for each in entrants]
    return _against(anchor, codec, entrants)


def _peer_entrant(
    peer: Library, codec: str, usual: tuple[Setting, ...], choices: Choices
) -> Entrant:
    """A peer is given our quantisers if its scale is ours, and else the rates that ours reach."""
    peer = replace(peer, gop=_GOPS[codec])
    if codec == "h264" and peer.encoder == "libx264":
        peer = replace(peer, quality_option="qp")
    settings = choices.points_of(peer.name) or usual
    has_our_scale = peer.quality_option == ("qscale" if codec == "mpeg2" else "qp")
    is_told = peer.has_placeholder or peer.name in (choices.points or {}) or settings[0].bitrate
    return Entrant(peer, settings if has_our_scale or is_told else (), False)


def _usual_peer(codec: str, preset: str) -> Library:
    if codec == "mpeg2" and preset == "best":
        return Library.parse(_TRELLIS, "FFmpeg trellis")
    if codec == "mpeg2":
        return Library.parse("mpeg2video", "FFmpeg")
    speed = _X264_PRESETS[preset]
    # It has the tools that ours has by default, and none that trade PSNR for looks.
    return Library.parse(f"libx264:preset={speed},profile=baseline,tune=psnr", f"x264 {speed}")


def _usual_points(encoder: Encoder) -> tuple[Setting, ...]:
    is_our_mpeg = isinstance(encoder, Ours) and encoder.codec == "mpeg2"
    is_other_mpeg = isinstance(encoder, Library) and encoder.quality_option == "qscale"
    return _QSCALES if is_our_mpeg or is_other_mpeg else _QPS


def _anchor(name: str | None, encoders: Sequence[Encoder]) -> Encoder | None:
    """Finds the encoder of that name. Failing that, the name may be one of PyAV's encoders."""
    if name is None:
        return None
    matching = [each for each in encoders if each.name == name]
    matching += [each for each in encoders if isinstance(each, Library) and each.encoder == name]
    if matching:
        return matching[0]
    try:
        anchor = Library.parse(name.removeprefix("pyav:"))
        _ = anchor.codec
    except SettingError:
        names = _listed([each.name for each in encoders])
        raise SettingError(
            f"the anchor is {name!r}; it must be one of {names}, or an encoder that PyAV has"
        ) from None
    return anchor


def _against(anchor: Encoder, task: str, entrants: list[Entrant]) -> Contest:
    names = [entrant.encoder.name for entrant in entrants]
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise SettingError(f"two encoders are named {repeated!r}")
    pairs = tuple((name, anchor.name) for name in names if name != anchor.name)
    return Contest(task, tuple(entrants), pairs)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(dict.fromkeys(names))

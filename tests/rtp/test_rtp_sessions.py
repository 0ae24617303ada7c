"""Whole sessions on a simulated network."""

from dataclasses import replace
from itertools import cycle, islice, pairwise
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

import macroblock as mb
from macroblock import rtp
from macroblock.rtp.wire import packet, rtcp
from support import checks, clips, network
from support.network import CODECS, Link, Simulation, assert_intact, bad_links, losing_once


def clip(codec, repeats=1):
    with rtp.Feed(network.video(codec), loop=True) as feed:
        return feed.description, list(islice(feed, 30 * repeats))


def media(simulation):
    return [(at, packet.parse(d.data)) for at, d in simulation.sent if not d.control]


def control(simulation):
    return [(at, rtcp.parse(d.data)) for at, d in simulation.sent if d.control]


def live(codec, seconds, size=(176, 144), **settings):
    forth = clips.moving_clip(*size, 25, step=(5, 3))
    frames = islice(cycle(forth + forth[-2:0:-1]), round(25 * seconds))
    return rtp.Feed(frames, codec=codec, low_delay=True, preset="fast", threads=1, **settings)


@pytest.mark.parametrize("codec", CODECS)
def test_a_clean_link_adds_no_wait_and_ends_at_once(codec):
    description, pictures = clip(codec)
    simulation = Simulation(description)
    far = simulation.receiver()
    simulation.play(pictures)
    assert_intact(far.pictures, pictures)
    assert max(at - p.due for at, p in zip(far.times, pictures, strict=True)) < 0.11
    assert far.receiver.finished
    assert simulation.sent[-1][0] < far.times[-1] + 0.01
    counts = far.receiver.statistics
    assert (counts.packets, counts.repaired) == (simulation.sender.statistics.packets, 0)


@pytest.mark.parametrize("acknowledged", [False, True])
@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("seed", range(2))
def test_every_picture_survives_5_percent_loss_each_way(codec, seed, acknowledged):
    description, pictures = clip(codec, 8)
    simulation = Simulation(description, seed, acknowledged=acknowledged)
    far = simulation.receiver(*bad_links(0.05, seed))
    simulation.play(pictures)
    assert_intact(far.pictures, pictures)
    counts = far.receiver.statistics
    assert far.receiver.finished and far.there.dropped > 20 and far.back.dropped
    assert counts.repaired > 20 and counts.duplicates and not counts.lost + counts.restarts


@pytest.mark.parametrize("repair_type", [97, None], ids=["rfc4588", "original-ssrc"])
@pytest.mark.parametrize("where", ["first", "first-picture", "last", "last-picture", "all"])
def test_the_ends_of_a_stream_are_repaired(where, repair_type):
    description, pictures = clip("mpeg2")
    description, pictures = replace(description, repair_type=repair_type), pictures[:4]
    whole = Simulation(description)
    whole.receiver()
    markers = [p.marker for _, p in media(whole.play(pictures))]
    ends = [n + 1 for n, marker in enumerate(markers) if marker]
    lost = {
        "first": range(1),
        "first-picture": range(ends[0]),
        "last": range(ends[-1] - 1, ends[-1]),
        "last-picture": range(ends[-2], ends[-1]),
        "all": range(ends[-1]),
    }[where]
    simulation = Simulation(description)
    far = simulation.receiver(Link(drop=losing_once(lost)))
    simulation.play(pictures)
    assert_intact(far.pictures, pictures)
    assert far.receiver.statistics.repaired == len(lost)
    assert len({p.ssrc for _, p in media(simulation)}) == (2 if repair_type else 1)


def test_the_first_packets_are_repaired_when_the_first_report_is_lost_too():
    description, pictures = clip("h264", 2)
    simulation, count = Simulation(description), iter(range(10**6))
    far = simulation.receiver(Link(drop=lambda _: next(count) < 4))
    simulation.play(pictures)
    assert_intact(far.pictures, pictures)


def test_a_description_without_feedback_is_still_repaired_by_our_sender():
    description, pictures = clip("h264", 4)
    plain = rtp.Description.parse("v=0\nc=IN IP4 ::1\nm=video 2 RTP/AVP 96\na=rtpmap:96 H264/90000")
    simulation = Simulation(description)
    far = simulation.receiver(*bad_links(), description=plain)
    simulation.play(pictures)
    assert_intact(far.pictures, pictures)


@pytest.mark.parametrize("codec", CODECS)
def test_30_percent_loss_degrades_and_the_next_key_picture_mends(codec):
    description, pictures = clip(codec, 14)
    simulation = Simulation(description)
    far = simulation.receiver(*bad_links(0))
    for time, loss in ((3, 0.3), (7, 0)):
        for link in (far.there, far.back):
            simulation.at(time, setattr, link, "loss", loss)
    simulation.play(pictures)
    assert far.receiver.statistics.lost and far.receiver.statistics.damaged > 10
    wanted = {round(f.time, 3): f for f in rtp.PictureDecoder(codec).frames(pictures)}
    frames = list(rtp.PictureDecoder(codec).frames(far.pictures))
    assert len(frames) > 0.8 * len(wanted)
    assert all(f.damaged or checks.same_samples(f, wanted[round(f.time, 3)]) for f in frames)
    key = next(p for p in pictures if p.key and p.due > 7)
    after = [frame for frame in frames if frame.time > key.time - 0.001]
    assert len(after) == sum(p.time >= key.time for p in pictures)
    assert not any(frame.damaged for frame in after)
    assert max(at - p.time for at, p in zip(far.times, far.pictures, strict=True)) < 1.4


@pytest.mark.parametrize("codec", CODECS)
def test_at_the_deadline_the_decoder_gets_what_there_is(codec):
    description, pictures = clip(codec)
    simulation = Simulation(description)
    far = simulation.receiver(Link(drop=losing_once({3})), mute=True, latency=0.3)
    simulation.play(pictures)
    assert len(far.pictures) == len(pictures)
    assert 0.3 < far.times[0] < 0.4
    assert 0.3 * len(pictures[0].data) < len(far.pictures[0].data) < len(pictures[0].data)
    assert far.pictures[0].damaged and not far.pictures[-1].damaged
    assert len(list(rtp.PictureDecoder(codec).frames(far.pictures))) == len(pictures)


@pytest.mark.parametrize("codec", CODECS)
def test_the_lost_part_of_a_picture_is_concealed(codec):
    pictures = list(live(codec, 0.2, bitrate=2_000_000))
    whole = list(rtp.PictureDecoder(codec).frames(pictures))
    pictures[2] = replace(pictures[2], data=pictures[2].data[: len(pictures[2].data) // 2])
    frames = list(rtp.PictureDecoder(codec).frames(pictures))
    assert frames[2].damaged and 16 < checks.psnr(frames[2:], whole[2:], plane=1) < 60


@pytest.mark.parametrize("codec", CODECS)
def test_a_picture_loss_indication_forces_a_key_picture(codec):
    feed = live(codec, 3, gop=250, bitrate=400_000)
    simulation = Simulation(replace(feed.description, nack=False))
    far = simulation.receiver(Link(drop=losing_once({40})))
    simulation.play(feed, feed.steer)
    harmed = [n for n, picture in enumerate(far.pictures) if picture.damaged]
    assert 0 < len(harmed) < 12
    assert [n for n, p in enumerate(far.pictures) if p.key] == [0, harmed[-1] + 1]


def test_a_late_receiver_asks_for_a_key_picture_and_starts_there():
    feed = live("h264", 6, gop=250, bitrate=400_000)
    simulation = Simulation(feed.description)
    far = simulation.receiver()
    far.present = lambda now: now > 4
    simulation.play(feed, feed.steer)
    assert far.pictures[0].key and far.times[0] < 5
    assert not far.receiver.statistics.damaged and far.receiver.statistics.skipped


@pytest.mark.parametrize(("codec", "queue_seconds"), [("mpeg2", 0.06), ("h264", 0.3), ("mpeg2", 2)])
def test_the_rate_fits_a_halved_link_within_5_seconds_and_recovers(codec, queue_seconds):
    feed = live(codec, 32, gop=25, bitrate=1_000_000)
    simulation = Simulation(feed.description)
    link = Link(delay=0.025, capacity=1_200_000, queue_seconds=queue_seconds)
    far = simulation.receiver(link, Link(delay=0.025))
    simulation.at(4, setattr, link, "capacity", 600_000)
    simulation.at(16, setattr, link, "capacity", 1_200_000)
    simulation.play(feed, feed.steer)

    def rate(start, end):
        sizes = (len(d.data) + 28 for at, d in simulation.sent if start <= at < end)
        return 8 * sum(sizes) / (end - start)

    assert rate(1, 4) > 900_000
    assert rate(8, 9) < 600_000
    assert 350_000 < rate(9, 16) < 600_000
    assert rate(29, 32) > 900_000
    assert not any(picture.damaged for picture in far.pictures if picture.time > 9)


def test_random_light_loss_does_not_choke_the_rate():
    feed = live("h264", 20, bitrate=1_000_000)
    simulation, rates = Simulation(feed.description), []
    simulation.receiver(*bad_links())
    simulation.play(feed, lambda rate, key: (rates.append(rate), feed.steer(rate, key)))
    assert sum(rates) / len(rates) > 850_000


def test_reports_measure_loss_jitter_and_the_round_trip():
    description, pictures = clip("mpeg2", 8)
    pictures = [replace(p, time=p.due) for p in pictures]  # so that only the link makes jitter
    jitters = []
    for jitter in (0, 0.06):
        simulation = Simulation(description, spread=0, epoch=1.7e9)
        there = Link(delay=0.04, jitter=jitter, drop=losing_once(range(50, 500, 50)))
        simulation.receiver(there, Link(delay=0.02))
        (peer,) = simulation.play(pictures).sender.statistics.receivers
        assert peer.lost == 9
        assert 0.0599 < peer.round_trip < 0.0601 + jitter
        jitters.append(peer.jitter)
    assert jitters[0] < 0.002 and 0.01 < jitters[1] < 0.03  # a third of the spread, on average


def test_sender_reports_count_and_tie_the_two_clocks():
    description, pictures = clip("h264", 4)
    simulation = Simulation(description, epoch=1.7e9)
    simulation.receiver(mute=True)
    sent = media(simulation.play(pictures))
    for at, (report, name, *_) in control(simulation):
        before = [p for time, p in sent if time <= at][: report.sent.packets]
        assert report.sent.octets == sum(len(p.payload) for p in before)
        assert report.sent.ntp / 2**32 - 2_208_988_800 == pytest.approx(1.7e9 + at, abs=1e-3)
        ticks = (report.sent.timestamp - sent[0][1].timestamp) % 2**32
        assert ticks / 90000 == pytest.approx(at, abs=1e-3)
        assert name.ssrc == report.ssrc == sent[0][1].ssrc
    assert report.sent.packets == len(sent)
    assert control(simulation)[-1][1][-1] == rtcp.Goodbye((report.ssrc,))


@pytest.mark.parametrize(("bitrate", "feedback", "mean"), [(64_000, False, 5), (10**6, True, 0.5)])
def test_the_report_interval_is_random_about_its_minimum(bitrate, feedback, mean):
    description = rtp.Description("h264", bitrate=bitrate, nack=feedback, pli=feedback)
    simulation = Simulation(description)
    simulation.receiver(mute=True)
    simulation.play(rtp.Picture(b"\0\0\1\x65\x80", n * mean) for n in range(300))
    gaps = [b[0] - a[0] for a, b in pairwise(control(simulation)[1:-14])]
    assert sum(gaps) / len(gaps) == pytest.approx(mean, rel=0.06)
    assert 0.4 * mean < min(gaps) < 0.8 * mean < 1.1 * mean < max(gaps) < 1.24 * mean


def test_a_large_picture_is_paced():
    simulation = Simulation(rtp.Description("h264", bitrate=2_000_000))
    simulation.receiver()
    times = [
        at for at, _ in media(simulation.play([rtp.Picture(b"\0\0\1\x65" + b"x" * 200_000, 0)]))
    ]
    assert 0.09 < times[-1] < 0.11
    assert max(map(times.count, times)) <= 8


def test_each_group_waits_for_the_slowest_acknowledgement():
    description, pictures = clip("mpeg2", 4)
    simulation = Simulation(description, acknowledged=True)
    near, far = simulation.receiver(), simulation.receiver(Link(delay=0.1), Link(delay=0.1))
    simulation.play(pictures)
    times = [at for at, _ in media(simulation) if at > 0.4]
    pauses = [b - a for a, b in pairwise(times) if b - a > 0.05]
    assert len(pauses) > 4 and all(0.199 < pause < 0.21 for pause in pauses)
    assert_intact(near.pictures, pictures)
    assert_intact(far.pictures, pictures)


def test_a_dead_or_plain_receiver_cannot_stall_the_others():
    description, pictures = clip("h264", 10)
    simulation = Simulation(description, acknowledged=True, ack_timeout=0.3)
    alive, dying = simulation.receiver(), simulation.receiver()
    plain = simulation.receiver(mute=True)
    dying.present = lambda now: not 1 < now < 4
    simulation.play(pictures)
    assert_intact(alive.pictures, pictures)
    assert_intact(plain.pictures, pictures)
    delays = [(p.due, at - p.due) for at, p in zip(alive.times, pictures, strict=True)]
    assert 0.25 < max(delay for _, delay in delays) < 0.42
    assert max(delay for due, delay in delays if due > 1.6) < 0.11
    assert [peer.missed_acks for peer in simulation.sender.statistics.receivers] == [0, 1, 0]
    assert dying.pictures[-1].data == pictures[-1].data


@pytest.mark.parametrize("group", [None, ("239.1.2.3", 5000)], ids=["unicast", "multicast"])
def test_many_receivers_are_each_repaired_and_a_plain_one_sees_no_repair(group):
    description, pictures = clip("mpeg2", 3)
    simulation, kinds = Simulation(description, group=group), set()
    lossy = [simulation.receiver(*bad_links(seed=n)) for n in range(4)]
    plain = simulation.receiver(
        Link(drop=lambda d: d.control or kinds.add(d.data[1] & 127)), mute=True
    )
    simulation.play(pictures)
    for far in [*lossy, plain]:
        assert_intact(far.pictures, pictures)
    assert kinds == {32}
    assert sum(peer.repairs > 0 for peer in simulation.sender.statistics.receivers) == 4


def test_only_a_destination_is_answered_and_repairs_are_rationed():
    description, pictures = clip("mpeg2")
    sender = rtp.Sender(description, [("viewer", 5000)])
    first = sender.next_sequence
    sender.push(pictures[0], 0)
    for step in range(100):
        sender.poll(step / 250)
    nack = rtcp.Nack(1, sender.ssrc, tuple((first + n) & 0xFFFF for n in range(10))).pack()
    assert not sender.receive_control(nack, ("stranger", 5001), 1)
    assert not sender.receive_control(nack[:-1], ("viewer", 5001), 1)
    repairs = []
    for step in range(50):
        sender.receive_control(nack, ("viewer", 40404), 1 + step / 50)
        repairs += [d for d in sender.poll(1 + step / 50) if not d.control]
    assert {d.address for d in repairs} == {("viewer", 5000)}
    assert 100 < len(repairs) < 140
    assert (sender.statistics.foreign, sender.statistics.malformed) == (1, 1)


@given(
    st.lists(st.tuples(*[st.sampled_from([0, 1, 9, 2**16, 2**23 - 1, 2**32 - 1])] * 4), max_size=8)
)
def test_no_report_breaks_a_sender_or_takes_its_rate_out_of_range(reports):
    description = rtp.Description("h264", bitrate=1600)
    sender = rtp.Sender(description, [("viewer", 5000)], acknowledged=True, random=Random(0))
    for now, (lost, highest, last, delay) in enumerate(reports):
        sender.push(rtp.Picture(b"\0\0\1\x65\x80", now), now)
        report = rtcp.Report(
            1, (rtcp.ReportBlock(sender.ssrc, 255, lost, highest, 0, last, delay),)
        )
        feedback = (
            rtcp.Nack(1, sender.ssrc, (last & 0xFFFF,)),
            rtcp.Ack(1, sender.ssrc, delay & 0xFFFF),
        )
        assert sender.receive_control(rtcp.pack([report, *feedback]), ("viewer", 5001), now)
        sender.poll(now)
        assert 100 <= sender.target_bitrate <= 1600 and sender.deadline > now


def test_a_senders_queue_is_bounded_and_resumes_at_a_key_picture():
    sender, big = rtp.Sender(rtp.Description("h264")), b"\0\0\1\x41\x80" + b"x" * 12_000_000
    for n in range(5):
        sender.push(rtp.Picture(big, n), 0)
    assert (sender.statistics.pictures, sender.statistics.dropped) == (3, 2)
    assert sender.take_key_request(0)
    with pytest.raises(mb.LimitError, match="the limit is 16,777,216"):
        sender.push(rtp.Picture(big * 2, 6), 0)


def test_a_budget_admits_what_fits():
    budget = rtp.Budget(10)
    budget.admit("a", 6)
    with pytest.raises(rtp.BudgetError, match="5 bit/s are needed, and 4 of the budget's 10"):
        budget.admit("b", 5)
    budget.admit("c", 4)
    budget.release("a")
    budget.admit("b", 5)
    assert budget.spent == 9

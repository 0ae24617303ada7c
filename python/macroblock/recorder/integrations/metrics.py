"""The recorder's state in Prometheus's text format."""

from collections.abc import Iterator, Mapping
from itertools import product
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric

from macroblock.detection.labels.recogniser import LABELS
from macroblock.recorder.events import KINDS
from macroblock.recorder.health import Blindness, LabelState, State
from macroblock.recorder.integrations.outbox import Outbox, Outcome
from macroblock.recorder.storage.monitor import Fault
from macroblock.recorder.storage.retention import Reason

if TYPE_CHECKING:
    from macroblock.recorder.recorder import Recorder

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# This maps each of Health's fields to its metric.
_CAMERA_METRICS: dict[str, tuple[type[Counter | Gauge], str, str]] = {
    "recording": (Gauge, "recording", "1 while it is being recorded"),
    "fps": (Gauge, "frames_per_second", "Its frame rate of late"),
    "frames": (Counter, "frames", "Frames received"),
    "bytes": (Counter, "bytes", "Bytes of video received"),
    "frames_dropped": (Counter, "frames_dropped", "Frames that could not be encoded or stored"),
    "frames_unanalysed": (Counter, "frames_unanalysed", "Frames that detection passed over"),
    "seconds_lost": (Counter, "lost_seconds", "Footage that should have been stored and was not"),
    "reconnects": (Counter, "reconnects", "Connections made after the first"),
}


def page(
    recorder: "Recorder",
    events: Mapping[tuple[str, str], int],
    labelled: Mapping[tuple[str, str], int],
    outboxes: Mapping[str, Outbox[Any]],
    viewers: Mapping[str, int],
    has_broker: bool | None,
) -> tuple[bytes, str]:
    families = [*_cameras(recorder), *_events(recorder, events), *_storage(recorder)]
    if recorder.config.labels:
        families += _labels(recorder, labelled)
    families += _integrations(outboxes, viewers, has_broker)
    families += ProcessCollector(registry=None).collect()
    return generate_latest(SimpleNamespace(collect=lambda: families)), CONTENT_TYPE


def _family(
    metric_type: type[Counter | Gauge],
    name: str,
    help_text: str,
    labels: str,
    values: Mapping[Any, Any],
) -> Metric:
    """Builds a metric from `values`, which are keyed by their labels. None is left out."""
    family = metric_type(f"macroblock_{name}", help_text, labels=labels.split())
    for key, value in values.items():
        if value is not None:
            family.add_metric([key] if isinstance(key, str) else key, value)
    return family


def _cameras(recorder: "Recorder") -> Iterator[Metric]:
    healths = {name: camera.health() for name, camera in recorder.cameras.items()}
    states = {
        (name, state): health.state == state
        for name, health in healths.items()
        for state in get_args(State)
    }
    yield _family(Gauge, "camera_state", "1 for the state that it is in", "camera state", states)
    detection = {
        (name, state): health.detection == state
        for name, health in healths.items()
        for state in ("on", "off", *get_args(Blindness))
    }
    yield _family(
        Gauge, "camera_detection", "1 for its detector's state", "camera state", detection
    )
    for field, (metric_type, name, help_text) in _CAMERA_METRICS.items():
        values = {camera: getattr(health, field) for camera, health in healths.items()}
        yield _family(metric_type, f"camera_{name}", help_text, "camera", values)


def _events(recorder: "Recorder", counts: Mapping[tuple[str, str], int]) -> Iterator[Metric]:
    """Zeros are given too, or Prometheus would miss the first rise."""
    keys: list[tuple[str, str]] = [
        (camera, kind) for camera in recorder.cameras for kind in KINDS if kind != "storage"
    ]
    keys.append(("", "storage"))
    now: list[tuple[str, str]] = [
        (event.camera, event.kind) for event in recorder.events_in_progress()
    ]
    begun = {key: counts.get(key, 0) for key in keys}
    active = {key: now.count(key) for key in keys}
    yield _family(Counter, "events", "Events begun", "camera kind", begun)
    yield _family(Gauge, "events_in_progress", "Events not yet ended", "camera kind", active)


def _labels(recorder: "Recorder", labelled: Mapping[tuple[str, str], int]) -> Iterator[Metric]:
    cameras, queue = recorder.cameras, recorder.labels
    now = {name: camera.health().labels for name, camera in cameras.items()}
    states = {(name, state): now[name] == state for name in now for state in get_args(LabelState)}
    yield _family(Gauge, "camera_labels", "1 for its recogniser's state", "camera state", states)
    ended = {key: labelled.get(key, 0) for key in product(cameras, LABELS)}
    yield _family(Counter, "labelled_events", "Events ended with a label", "camera label", ended)
    looks = {key: queue.outcomes[key] for key in product(cameras, ("answered", "dropped"))}
    yield _family(Counter, "label_looks", "Crops asked for", "camera outcome", looks)
    yield _family(Gauge, "label_looks_waiting", "Crops in the queue", "", {(): len(queue)})
    yield _family(Counter, "label_cpu_seconds", "CPU time of labels", "", {(): queue.cpu_seconds})


def _storage(recorder: "Recorder") -> Iterator[Metric]:
    usage = recorder.store.usage()
    yield _family(Gauge, "storage_bytes", "Footage on disk", "camera", usage.by_camera)
    faults = {fault: fault in usage.faults for fault in get_args(Fault)}
    yield _family(Gauge, "storage_fault", "1 while it has this fault", "fault", faults)
    evicted = {reason: usage.evicted_bytes.get(reason, 0) for reason in get_args(Reason)}
    yield _family(Counter, "storage_evicted_bytes", "Footage deleted", "reason", evicted)
    held = usage.held_deletion.bytes if usage.held_deletion else 0
    for metric_type, name, help_text, value in (
        (Gauge, "buffered_bytes", "Footage that waits in memory", usage.buffered_bytes),
        (Gauge, "protected_bytes", "Footage protected from deletion", usage.protected_bytes),
        (Gauge, "held_deletion_bytes", "Footage whose deletion awaits confirmation", held),
        (Gauge, "free_bytes", "Room left on the disk", usage.free),
        (Gauge, "limit_bytes", "The setting max_size", usage.max_size),
        (Gauge, "oldest_timestamp_seconds", "When the oldest footage was taken", usage.oldest),
        (Gauge, "failing", "1 while footage cannot be stored", usage.failing),
        (Counter, "evicted_segments", "Segments deleted by retention", usage.evicted_segments),
    ):
        yield _family(metric_type, f"storage_{name}", help_text, "", {(): value})


def _integrations(
    outboxes: Mapping[str, Outbox[Any]], viewers: Mapping[str, int], has_broker: bool | None
) -> Iterator[Metric]:
    ends = {
        (to, end): box.outcomes[end] for to, box in outboxes.items() for end in get_args(Outcome)
    }
    waiting = {to: len(box.waiting) for to, box in outboxes.items()}
    yield _family(Counter, "deliveries", "Messages of events, by their fate", "to outcome", ends)
    yield _family(Gauge, "deliveries_waiting", "Messages of events in the queue", "to", waiting)
    yield _family(Gauge, "mqtt_connected", "1 while the broker is reached", "", {(): has_broker})
    yield _family(Gauge, "rtsp_viewers", "Players of the restream", "camera", viewers)

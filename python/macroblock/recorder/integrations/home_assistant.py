"""The MQTT discovery messages that make each camera a device in Home Assistant."""

import hashlib
import json
import re
from typing import Any

from macroblock import _core
from macroblock.detection.labels.recogniser import LABELS
from macroblock.recorder.config.settings import CameraSettings, Config, MqttSettings

_ICONS = {"person": "mdi:walk", "vehicle": "mdi:car", "animal": "mdi:paw"}


def topic_filter(settings: MqttSettings) -> str:
    """Returns the filter that matches this recorder's discovery topics, and no other's."""
    return f"{settings.discovery_prefix}/+/{_identifier(settings.prefix)}/+/config"


def discovery(config: Config, settings: MqttSettings) -> dict[str, str]:
    """Returns the retained payloads by their topics."""
    node = _identifier(settings.prefix)
    software = {"manufacturer": "macroblock", "sw_version": _core.__version__}
    if config.web.public_url:
        software["configuration_url"] = config.web.public_url
    messages = {}

    def add(component: str, object_id: str, device: dict[str, Any], entity: dict[str, Any]) -> None:
        common = {
            "unique_id": f"{node}_{object_id}",
            "availability_topic": f"{settings.prefix}/status",
            "device": device | software,
            "origin": {"name": "macroblock", "sw_version": _core.__version__},
        }
        topic = f"{settings.discovery_prefix}/{component}/{node}/{object_id}/config"
        messages[topic] = json.dumps(entity | common)

    storage = {
        "name": "Storage",
        "device_class": "problem",
        "entity_category": "diagnostic",
        "state_topic": f"{settings.prefix}/storage",
        "payload_on": "failing",
        "payload_off": "ok",
    }
    recorder = {"identifiers": [node], "name": "Recorder"}
    add("binary_sensor", "storage", recorder, storage)
    mode: dict[str, Any] = {"name": "Arming mode", "state_topic": f"{settings.prefix}/mode"}
    if config.arming.modes and settings.switches is False:
        add("sensor", "mode", recorder, mode)
    elif config.arming.modes:
        command = {"command_topic": f"{settings.prefix}/mode/set", "qos": 1}
        add("select", "mode", recorder, mode | command | {"options": config.arming.modes})
    for name, camera in config.cameras.items():
        camera_id = _identifier(name)
        device = {"identifiers": [f"{node}_{camera_id}"], "name": name, "via_device": node}
        topic = f"{settings.prefix}/cameras/{name}"
        entities = _entities(topic, camera, settings.switches is not False)
        if config.has_labels(name):
            entities |= _label_entities(topic, camera)
        for (component, key), entity in entities.items():
            add(component, f"{camera_id}_{key}", device, entity)
    return messages


def _entities(
    topic: str, camera: CameraSettings, has_switches: bool
) -> dict[tuple[str, str], dict[str, Any]]:
    """Returns one camera's entities, by their component and a key."""
    entities: dict[tuple[str, str], dict[str, Any]] = {
        ("binary_sensor", "motion"): {
            "name": "Motion",
            "device_class": "motion",
            "state_topic": f"{topic}/motion",
        },
        ("binary_sensor", "problem"): {
            "name": "Problem",
            "device_class": "problem",
            "entity_category": "diagnostic",
            "state_topic": f"{topic}/problem",
            "json_attributes_topic": f"{topic}/health",
        },
        ("sensor", "state"): {
            "name": "State",
            "entity_category": "diagnostic",
            "state_topic": f"{topic}/state",
        },
        ("image", "snapshot"): {
            "name": "Last snapshot",
            "image_topic": f"{topic}/snapshot",
            "content_type": "image/jpeg",
        },
    }
    for zone in camera.zones:
        entities["binary_sensor", f"zone_{_identifier(zone)}_motion"] = {
            "name": f"Motion in {zone}",
            "device_class": "motion",
            "state_topic": f"{topic}/zones/{zone}/motion",
        }
    for switch in camera.switches if has_switches else ():
        entities["switch", switch] = {
            "name": switch.capitalize(),
            "state_topic": f"{topic}/{switch}",
            "command_topic": f"{topic}/{switch}/set",
            "qos": 1,
        }
    return entities


def _label_entities(topic: str, camera: CameraSettings) -> dict[tuple[str, str], dict[str, Any]]:
    entities = {}
    for label in LABELS:
        sensor = {"device_class": "occupancy", "icon": _ICONS[label]}
        entities["binary_sensor", label] = sensor | {
            "name": label.capitalize(),
            "state_topic": f"{topic}/{label}",
        }
        for zone in camera.zones:
            entities["binary_sensor", f"zone_{_identifier(zone)}_{label}"] = sensor | {
                "name": f"{label.capitalize()} in {zone}",
                "state_topic": f"{topic}/zones/{zone}/{label}",
            }
    return entities


def _identifier(name: str) -> str:
    """An id may have only ASCII letters, digits, - and _. A hash keeps other names distinct."""
    if re.fullmatch(r"[A-Za-z0-9]+", name):
        return name
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')}-{digest}".lstrip("-")

"""The public interface of the imported macroblock, as a set of facts that must stay true."""

import dataclasses
import inspect
import io
import re
from contextlib import suppress
from importlib import import_module

import click

import macroblock as mb
from macroblock.cli.group import group
from macroblock.web.watch.routes import ROUTES
from support import checks, scenes

MODULES = ("macroblock", "macroblock.rtp", "macroblock.testing")


def facts():
    return {*_python_facts(), *_command_facts(), *_route_facts()}


def signature_facts(name, function):
    """Each argument's name and position, and that it may be left out if it has a default."""
    with suppress(TypeError, ValueError):  # Not everything has a signature.
        required = []
        for position, each in enumerate(inspect.signature(function).parameters.values()):
            if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
                continue
            if each.kind != each.KEYWORD_ONLY:
                yield f"{name} takes {each.name} at {position}"
            if each.kind != each.POSITIONAL_ONLY:
                yield f"{name} takes {each.name}="
            if each.default is each.empty:
                required.append(each.name)
        yield f"{name} needs only ({' '.join(required)})"


def broken(released, today):
    """The released facts that no longer hold. A function may come to need fewer arguments."""
    pattern = re.compile(r"(.*) needs only \((.*)\)")
    needs = {m[1]: set(m[2].split()) for m in map(pattern.fullmatch, today) if m}

    def needs_fewer(fact):
        m = pattern.fullmatch(fact)
        return m and m[1] in needs and needs[m[1]] <= set(m[2].split())

    return sorted(fact for fact in released - today if not needs_fewer(fact))


def _python_facts():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            yield from _object_facts(f"{module.__name__}.{name}", getattr(module, name))
    for name, result in _results().items():
        yield from (f"{name}.{member}" for member in dir(result) if not member.startswith("_"))


def _object_facts(name, thing):
    yield name
    yield from signature_facts(name, thing)
    if not inspect.isclass(thing):
        return
    if issubclass(thing, Exception):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        return
    fields = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    for member in {*dir(thing), *fields}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            yield from signature_facts(f"{name}.{member}", getattr(thing, member, None))


def _results():
    """What public functions return, where the class has no public name."""
    frames = list(scenes.scene(40, scenes.Walker(10, 20, 3, 0, 24, 40, first=10), size=(160, 96)))
    stream = checks.joined(checks.encode_packets(frames))
    (event,) = mb.detect_events(stream)
    tracker = mb.track(stream, (10, 20, 24, 40))
    return {
        "read()": mb.read(stream),
        "transcode()": mb.transcode(stream, io.BytesIO()),
        "track()": tracker,
        "TrackedFrame()": (tracked := next(tracker)),
        "TrackedFrame.objects[]": tracked.objects[0],
        "Event.objects[]": next(iter(event.objects.values())),
        "MovingObject.box": event.peak.objects[0].box,
    }


def _command_facts():
    for name in group.list_commands(None):
        for parameter in group.get_command(None, name).params:
            if isinstance(parameter, click.Argument):
                continue
            for flag in (*parameter.opts, *parameter.secondary_opts):
                values = 0 if parameter.is_flag else parameter.nargs
                yield f"macroblock {name} {flag} with {values} values"
                for choice in getattr(parameter.type, "choices", ()):
                    yield f"macroblock {name} {flag} {choice}"


def _route_facts():
    for route in ROUTES:
        yield f"{route.method} {re.sub(r'{[^/]*}', '*', route.path)}"

"""Rewrites the parts of docs/reference/ that are generated from the code.

    python scripts/write_reference.py

A part lies between the lines `<!-- generated: NAME -->` and `<!-- end -->`. The text around it is
written by hand. tests/test_docs.py fails if a part is out of date.
"""

import ast
import inspect
import json
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

import click
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from macroblock.cli.group import COMMANDS, group
from macroblock.conformance.verify.findings import all_rules
from macroblock.recorder.config.settings import Config
from macroblock.web.watch.routes import ROUTES

FOLDER = Path(__file__).parents[1] / "docs/reference"
MIN_COMMANDS_SHARING = 3
"""An option that this many commands have in the same words is described once."""


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        f"| {' | '.join(cell.replace('|', '&#124;') for cell in line)} |" for line in lines
    )


def code_list(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def marked_up(help_text: str) -> str:
    """Sets the flags, placeholders and patterns of a command's help as code."""
    code = r"--[a-z][\w-]*|\{\w+\}|'\*'|\S+://\S*\w|\w+:\w+\[\S+\]"
    return re.sub(code, r"`\g<0>`", " ".join(help_text.split()))


def option_row(option: click.Option, context: click.Context) -> tuple[str, str, str]:
    """Returns an option's usage, meaning and default, from what --help says of it."""
    record = option.get_help_record(context)
    assert record is not None
    usage, help_text = record
    default = ""
    extras = option.get_help_extra(context)
    meaning = option.help or ""
    if stated := re.search(r"\[default: (.*)\]", meaning):
        default = stated[1]
        meaning = meaning.replace(stated[0], "")
    elif "default" in extras:
        default = extras["default"]
    meaning = marked_up(meaning)
    if choices := re.search(r" \[([\w|.-]+\|[\w|.-]+)\]$", usage):
        usage = usage.removesuffix(choices[0])
        meaning += f" One of {code_list(choices[1].split('|'))}."
    if "envvars" in extras:
        meaning += f" It is also read from {code_list(extras['envvars'])}."
    if not meaning:
        raise SystemExit(f"{context.command_path} {usage} has no help: {help_text}")
    return f"`{usage.replace(' RANGE', '')}`", meaning.strip(), marked_up(default)


def description(command: click.Command) -> list[str]:
    paragraphs = inspect.cleandoc(command.help or "").split("\n\n")
    # In click, a paragraph that starts with a backspace keeps its lines.
    return [
        f"```text{textwrap.dedent(text[1:])}\n```"
        if text.startswith("\b")
        else wrapped(marked_up(text))
        for text in paragraphs
    ]


def commands() -> str:
    root = click.Context(group, info_name="macroblock")
    contexts = {}
    rows = {}
    for name in COMMANDS:
        command = group.get_command(root, name)
        assert command is not None
        contexts[name] = click.Context(command, root, name)
        options = [each for each in command.params if isinstance(each, click.Option)]
        rows[name] = [option_row(each, contexts[name]) for each in options if not each.hidden]
    uses = Counter(row for each in rows.values() for row in each)
    shared = [row for row, count in uses.items() if count >= MIN_COMMANDS_SHARING]

    header = ("Option", "Meaning", "Default")
    overview = ([f"[`{name}`](#{name})", summary] for name, summary in COMMANDS.items())
    parts = [table(("Command", "Job"), overview), "## Shared options", table(header, shared)]
    for name, context in contexts.items():
        usage = " ".join(context.command.collect_usage_pieces(context))
        parts += [f"## {name}", f"```text\nmacroblock {name} {usage}\n```"]
        parts += description(context.command)
        if own := [row for row in rows[name] if row not in shared]:
            parts.append(table(header, own))
        if flags := [re.findall(r"--[\w-]+", row[0])[0] for row in rows[name] if row in shared]:
            parts.append(wrapped(f"[Shared options](#shared-options): {code_list(flags)}."))
    return "\n\n".join(parts)


def field_docstrings(model: type[BaseModel]) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(model)).body
    assert isinstance(definition, ast.ClassDef)
    docstrings = {}
    for statement, following in pairwise(definition.body):
        if isinstance(statement, ast.AnnAssign) and isinstance(following, ast.Expr):
            text = ast.literal_eval(following.value)
            docstrings[ast.unparse(statement.target)] = " ".join(text.split())
    return docstrings


def complaints(model: type[BaseModel], key: str, value: object) -> dict[str, Any]:
    """Returns what the validator says of a wrong value. That is how it states what it allows."""
    try:
        model.model_validate({key: value})
    except ValidationError as failure:
        for error in failure.errors():
            if error["loc"][:1] == (key,) and "[key]" not in error["loc"]:
                return error.get("ctx", {})
    return {}


def expected(model: type[BaseModel], key: str, wrong_value: object) -> str:
    said = complaints(model, key, wrong_value)
    if "error" in said:
        # The page explains the units once, so the examples of them are cut off.
        return str(said["error"]).partition(": a number")[0]
    if "expected" in said:
        return str(said["expected"]).replace("'", '"')
    if maximum := complaints(model, key, 10**18).get("le"):
        return f"from {complaints(model, key, -(10**18))['ge']:,} to {maximum:,}"
    return "text"


def container_of(annotation: Any) -> type | None:
    origin = get_origin(annotation)
    if origin in (tuple, dict):
        return origin if origin is dict or ... in get_args(annotation) else None
    arguments = get_args(annotation)[:1] if origin is Annotated else get_args(annotation)
    return None if origin is Literal else next(filter(None, map(container_of, arguments)), None)


def allowed_values(model: type[BaseModel], key: str) -> str:
    field = model.model_fields[key]
    wrong = object()
    container = container_of(field.annotation)
    if container is None:
        return expected(model, key, wrong)
    each = expected(model, key, [wrong] if container is tuple else {"name": wrong})
    kind = "list" if container is tuple else "table"
    for limit in field.metadata:
        kind += f" of up to {limit.max_length}" if hasattr(limit, "max_length") else ""
    return f"a {kind}; each is {each}"


def default_value(field: FieldInfo) -> str:
    value = field.default
    if field.is_required():
        return "Required"
    if value in (None, (), {}):
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    for suffix, unit in (("MiB", 1 << 20), ("d", 86_400)):
        if type(value) is int and value and value % unit == 0:
            value = f"{value // unit}{suffix}"
    return f"`{json.dumps(value)}`"


def configuration() -> str:
    parts = []
    for name, field in Config.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        models = [each for each in kinds if inspect.isclass(each) and issubclass(each, BaseModel)]
        if not models:
            continue
        (model,) = models
        docstrings = field_docstrings(model)
        if missing := [key for key in model.model_fields if key not in docstrings]:
            raise SystemExit(f"{model.__name__}.{missing[0]} needs a docstring on the next line")
        forms = {dict: f"[{name}.NAME]", tuple: f"[[{name}]]", None: f"[{name}]"}
        summary = " ".join((model.__doc__ or "").split())
        for each in field.metadata:
            summary += f" There can be {each.max_length}."
        rows = (
            [f"`{key}`", docstrings[key], default_value(each), allowed_values(model, key)]
            for key, each in model.model_fields.items()
        )
        parts += [f"## `{forms[container_of(field.annotation)]}`", wrapped(summary.strip())]
        parts.append(table(("Key", "Meaning", "Default", "Allowed"), rows))
    return "\n\n".join(parts)


def routes() -> str:
    rows = []
    for route in ROUTES:
        if route.path == "/" or route.path.startswith("/static/"):
            continue
        path = re.sub(r"{(\w+)}", lambda name: name[1].upper(), route.path)
        roles = ", ".join(route.roles) if route.roles else "anybody"
        rows.append([f"`{route.method}`", f"`{path}`", roles, code_list(route.parameters)])
    rows.sort(key=lambda row: row[1].strip("`"))
    return table(("Method", "Path", "Open to", "Query parameters"), rows)


def rules(standard: str | None) -> str:
    chosen = [rule for rule in all_rules() if rule.standard == standard]
    if standard is None:
        rows = [[f"`{rule.id}`", rule.severity, rule.meaning] for rule in chosen]
        return table(("Rule", "Severity", "Meaning"), rows)
    rows = [[f"`{rule.id}`", rule.severity, rule.clause or "", rule.meaning] for rule in chosen]
    return table(("Rule", "Severity", "Clause", "Meaning"), rows)


def python_names(module_name: str) -> str:
    """Lists a module's public names, each with the first sentence of its docstring."""
    module = import_module(module_name)
    rows = []
    for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
        member = getattr(module, name)
        text = " ".join((member.__doc__ or "").partition("\n\n")[0].split())
        # A dataclass or a named tuple without a docstring is given its signature as one.
        if not text or text.startswith(f"{name}("):
            raise SystemExit(f"{module_name}.{name} needs a docstring")
        rows.append([f"`{name}`", re.split(r"(?<=\.) ", text)[0]])
    return table(("Name", "Summary"), rows)


PARTS: dict[str, Callable[[], str]] = {
    "commands": commands,
    "configuration": configuration,
    "routes": routes,
    "mpeg2-rules": partial(rules, "H.262"),
    "h264-rules": partial(rules, "H.264"),
    "common-rules": partial(rules, None),
    "macroblock": partial(python_names, "macroblock"),
    "macroblock.rtp": partial(python_names, "macroblock.rtp"),
    "macroblock.testing": partial(python_names, "macroblock.testing"),
}


@cache
def current_text(page: Path) -> str:
    """Returns the page with its generated parts as the code now has them."""
    return re.sub(
        r"<!-- generated: (\S+) -->\n.*?<!-- end -->",
        lambda part: f"<!-- generated: {part[1]} -->\n\n{PARTS[part[1]]()}\n\n<!-- end -->",
        page.read_text("utf-8"),
        flags=re.DOTALL,
    )


def stale_pages() -> list[Path]:
    pages = sorted(FOLDER.glob("*.md"))
    return [page for page in pages if page.read_text("utf-8") != current_text(page)]


if __name__ == "__main__":
    for page in stale_pages():
        page.write_text(current_text(page), "utf-8")
        print(f"wrote {page.name}")

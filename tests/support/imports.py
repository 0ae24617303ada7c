"""Which of the project's modules import which, in Python and in Rust.

A module is the tuple of names on its path. Each graph maps a module to the modules that it uses.
"""

import ast
import re
from graphlib import CycleError, TopologicalSorter


def python_graph(root):
    """Counts imports inside functions and under TYPE_CHECKING too."""
    files = {_module(path, root, "__init__"): path for path in root.rglob("*.py")}
    known = {*files, ("_core",)}
    graph = {}
    for module, path in files.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{path} has a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in node.names:
                    package, *parts = (prefix + name.name).split(".")
                    if package == root.name:
                        graph[module].add(_longest_known(parts, known))
    return graph


def rust_graph(root):
    """Leaves tests out, and follows each re-export to the module that defines the item."""
    sources = {
        _module(path, root, "mod", "lib"): _without_tests(path.read_text("utf-8"))
        for path in root.rglob("*.rs")
        if not {"tests", "tests.rs"} & set(path.relative_to(root).parts)
    }
    names = {module: _names_brought_in(module, code, sources) for module, code in sources.items()}

    def origin(path):
        module = _longest_known(path, sources)
        item, *rest = path[len(module) :] or [None]
        target = names[module].get(item)
        return origin((*target, *rest)) if target and (*target, *rest) != path else module

    graph = {}
    for module, code in sources.items():
        paths = [*names[module].values()]
        for text in re.findall(r"(?<![\w:])(?:crate|super)(?:::\w+)+", _USE.sub("", code)):
            paths.append(_absolute(module, text.split("::"), sources))
        graph[module] = {origin(path) for path in paths}
    return graph


def circles(graph):
    """Finds a circle, if there is one, among the files and subfolders of each folder.

    A folder's own file (mod.rs or __init__.py) may use its children and be used by them.
    """
    folders = {}
    for user, modules in graph.items():
        for used in modules:
            for depth, (one, other) in enumerate(zip(user, used, strict=False)):
                if one != other:
                    folders.setdefault(user[:depth], {}).setdefault(one, set()).add(other)
                    break
    found = []
    for folder, siblings in sorted(folders.items()):
        try:
            TopologicalSorter({name: sorted(uses) for name, uses in siblings.items()}).prepare()
        except CycleError as error:
            found.append(f"{'/'.join(folder)}/: {' > '.join(reversed(error.args[1]))}")
    return found


_USE = re.compile(r"\buse\s+([\w:{},*\s]+);")


def _module(path, root, *folder_files):
    parts = path.relative_to(root).with_suffix("").parts
    return parts[:-1] if parts[-1] in folder_files else parts


def _longest_known(path, known):
    return next(tuple(path[:n]) for n in range(len(path), -1, -1) if tuple(path[:n]) in known)


def _without_tests(code):
    code = re.sub(r"//.*", "", code)
    code = re.sub(r"#\[cfg\(test\)\]\s*(pub\S* )?use [^;]*;", "", code)
    return re.sub(r"(?ms)^#\[cfg\(test\)\]\s*(pub\S* )?mod \w+ \{.*?^\}", "", code)


def _names_brought_in(module, code, sources):
    """Maps each name that a `use` of the crate's own items declares to its full path."""
    names = {}
    for tree in _USE.findall(code):
        for text in _expand(tree):
            text, _, alias = text.partition(" as ")
            parts = text.strip().removesuffix("::self").split("::")
            if path := _absolute(module, parts, sources):
                name = alias.strip() or parts[-1]
                names[text if name in ("*", "_") else name] = path
    return names


def _expand(tree):
    """Turns `a::{b, c::{d, e}}` into a::b, a::c::d and a::c::e."""

    def distribute(group):
        return ",".join(group[1] + part.strip() for part in group[2].split(",") if part.strip())

    while "{" in tree:
        tree = re.sub(r"([\w:]*)\{([^{}]*)\}", distribute, tree)
    return tree.split(",")


def _absolute(module, parts, sources):
    """Returns the path from the crate's root, or None for a path into another crate."""
    if parts[0] == "crate":
        return tuple(parts[1:])
    if parts[0] not in ("super", "self") and (*module, parts[0]) not in sources:
        return None
    outer = module[: len(module) - parts.count("super")]
    return (*outer, *(part for part in parts if part not in ("super", "self")))

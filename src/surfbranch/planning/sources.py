"""The source files that a job may run, found by following names from its function. Nothing is imported for this.

A name leads to what the file defines or imports under it. An attribute leads to the members of that name in all the
classes and modules reached so far, since types are not known. A missed file would leave a stale result, so every
doubt is settled by including more.
"""

import ast
import gc
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, NamedTuple

from surfbranch.stages.catalogue import KINDS, PACKAGE

# These say where a result goes and which release wrote it, but not what it is.
BOOKKEEPING = ("_version.py", "stages/catalogue.py")
# Other base classes may call methods that no code here names, or run the annotations of fields.
PASSIVE_BASES = {"NamedTuple", "Protocol"}
_NOT_RUN = {"annotation", "returns", "ctx", "op", "ops", "id", "attr"}
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


class Definition(NamedTuple):
    """A name at the top of a module, and perhaps one of its methods. With no name, it is the module as an object."""

    module: str
    name: str = ""
    method: str = ""


class Uses(NamedTuple):
    """What some code names. It may get at any member of its `opened` definitions."""

    definitions: list[Definition]
    attributes: set[str]
    opened: list[Definition]


@cache
def _run_fields(kind: type) -> list[str]:
    return (
        [field for field in getattr(kind, "_fields", ()) if field not in _NOT_RUN] if issubclass(kind, ast.AST) else []
    )


def _walk(statements: Sequence[ast.AST]) -> dict[type, list[Any]]:
    """The nodes of each type. Unlike `ast.walk` it leaves out annotations, and takes a third of the time."""
    nodes, by_type = list(statements), defaultdict(list)
    for node in nodes:
        by_type[kind := type(node)].append(node)
        for field in _run_fields(kind):  # type: ignore[arg-type]
            if type(value := getattr(node, field)) is list:
                nodes += value
            elif value is not None:
                nodes.append(value)
    return by_type


def _fixed_start(call: ast.Call) -> str:
    """How the name of a module that is imported by this call must begin."""
    match call.args:
        case [ast.Constant(value=str(start)) | ast.JoinedStr(values=[ast.Constant(value=str(start)), *_])]:
            return start
    return ""


class Module:
    """One file, split into the code of each name and the code that `always` counts."""

    def __init__(self, name: str, path: Path) -> None:
        self.name, self._package = name, name if path.name == "__init__.py" else name.rpartition(".")[0]
        self.always: list[ast.AST] = []
        self.code: dict[str, list[ast.AST]] = defaultdict(list)
        self.methods: dict[str, dict[str, list[ast.AST]]] = defaultdict(lambda: defaultdict(list))
        self.imports: dict[str, list[Definition]] = defaultdict(list)
        for statement in ast.parse(path.read_bytes(), path).body:
            self._place(statement)

    def _place(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Import() | ast.ImportFrom():
                for name, definition in self.imported(statement):
                    self.imports[name].append(definition)
            case ast.ClassDef(name=name):
                self.code[name] += [*statement.bases, *statement.keywords, *statement.decorator_list]
                passive = all(ast.unparse(base) in PASSIVE_BASES for base in statement.bases)
                for member in statement.body:
                    if passive and isinstance(member, _FUNCTIONS) and not member.name.startswith("__"):
                        self.methods[name][member.name].append(member)
                    else:
                        self.code[name].append(member)
                        if not passive and isinstance(member, ast.AnnAssign):
                            self.code[name].append(member.annotation)
            case ast.FunctionDef(name=name):
                self.code[name].append(statement)
                # A decorator with arguments may register the function, as numba's `overload` does.
                if any(isinstance(decorator, ast.Call) for decorator in statement.decorator_list):
                    self.always.append(statement)
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                self.code[name].append(statement)
            case _:
                self.always.append(statement)
                nodes = _walk([statement])
                for node in nodes[ast.Import] + nodes[ast.ImportFrom]:
                    self._place(node)

    def imported(self, node: ast.Import | ast.ImportFrom) -> Iterator[tuple[str, Definition]]:
        for alias in node.names:
            if isinstance(node, ast.Import):
                yield alias.asname or alias.name.partition(".")[0], Definition(alias.name)
            else:
                origin = resolve_name("." * node.level + (node.module or ""), self._package)
                yield alias.asname or alias.name, Definition(origin, alias.name)


class Package:
    """The code in a folder. Each file is parsed once, when it is first reached."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        paths = (path.relative_to(folder).as_posix() for path in folder.rglob("*.py"))
        self._files = {f"{folder.name}/{path[:-3]}".removesuffix("/__init__").replace("/", "."): path for path in paths}
        self._module, self._uses = cache(self._parse), cache(self._find_uses)

    def _parse(self, name: str) -> Module:
        return Module(name, self._folder / self._files[name])

    def _resolved(self, imported: Definition) -> Definition:
        submodule = f"{imported.module}.{imported.name}"
        return Definition(submodule) if submodule in self._files else imported

    def _members(self, owner: Definition) -> dict[str, Definition]:
        if owner.method or owner.module not in self._files:
            return {}
        module = self._module(owner.module)
        if owner.name:
            return {name: owner._replace(method=name) for name in module.methods.get(owner.name, ())}
        return {name: owner._replace(name=name) for name in (*module.code, *module.imports)}

    def _find_uses(self, definition: Definition) -> Uses:
        module, (home, name, method) = self._module(definition.module), definition
        code = module.methods[name][method] if method else module.code.get(name, []) if name else module.always
        nodes = _walk(code)
        names = {node.id for node in nodes[ast.Name]}
        attributes = {node.attr for node in nodes[ast.Attribute]}
        imports = [] if method else list(module.imports.get(name, ()))
        if name:
            imports += [
                found for node in nodes[ast.Import] + nodes[ast.ImportFrom] for _, found in module.imported(node)
            ]
        definitions = [Definition(home, used) for used in names if used in module.code or used in module.imports]
        opened = []
        if "import_module" in names | attributes:
            calls = (call for call in nodes[ast.Call] if ast.unparse(call.func).endswith("import_module"))
            prefixes = tuple(map(_fixed_start, calls)) or ""
            opened += [Definition(other) for other in self._files if other.startswith(prefixes)]
        if "getattr" in names:
            # The name may be that of any member of the classes and modules that this file knows.
            known = [Definition(home, owner) for owner in module.methods] + imports
            known += [target for targets in module.imports.values() for target in targets]
            opened += filter(self._members, map(self._resolved, known))
        return Uses([*definitions, *map(self._resolved, imports)], attributes, opened)

    def reached(self, roots: Sequence[Definition], unused: Sequence[str] = ()) -> tuple[str, ...]:
        """The files that calling the `roots` may run, provided that it never enters the `unused` ones."""
        pending, seen, modules = list(roots), set[Definition](), set[str]()
        attributes: set[str] = set()
        waiting: dict[str, list[Definition]] = defaultdict(list)

        def follow(uses: Uses) -> None:
            pending.extend(uses.definitions)
            for owner in uses.opened:
                pending.extend((owner, *self._members(owner).values()))
            for attribute in uses.attributes - attributes:
                pending.extend(waiting.pop(attribute, ()))
            attributes.update(uses.attributes)

        while pending:
            definition = pending.pop()
            if definition in seen or definition.module not in self._files or self._files[definition.module] in unused:
                continue
            seen.add(definition)
            if definition.module not in modules:
                modules.add(definition.module)
                follow(self._uses(Definition(definition.module)))
            follow(self._uses(definition))
            for name, member in self._members(definition).items():
                (pending if name in attributes else waiting[name]).append(member)
        return tuple(sorted(self._files[module] for module in modules))


_package = cache(Package)


@cache
def job_sources(kind: str, unused: tuple[str, ...] = ()) -> tuple[str, ...]:
    """`unused` are the files through which the code turns to other domains and samplers than this job's."""
    function = Definition(f"surfbranch.stages.{KINDS[kind].stage}", KINDS[kind].function or kind)
    # Parsing makes many objects and no garbage, and looking for some would take as long again.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _package(PACKAGE).reached(
            [function, Definition("surfbranch.stages.job", "Job")], (*BOOKKEEPING, *unused)
        )
    finally:
        if collecting:
            gc.enable()

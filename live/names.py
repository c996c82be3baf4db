"""The global names that each statement of a cell reads and assigns, found without running it."""

import ast
import dis
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType

LOADS = ("LOAD_NAME", "LOAD_GLOBAL", "LOAD_FROM_DICT_OR_GLOBALS")
STORES = ("STORE_NAME", "STORE_GLOBAL")
DELETES = ("DELETE_NAME", "DELETE_GLOBAL")


@dataclass
class Statement:
    """One statement at the top level of a cell."""

    reads: set[str] = field(default_factory=set)  # before it assigns them itself
    binds: set[str] = field(default_factory=set)
    later: set[str] = field(default_factory=set)  # what its functions read, when they are called
    touches: set[str] = field(default_factory=set)  # x in x[0] = 1, x += 1 and x.append(1)
    imports: set[str] = field(default_factory=set)


@lru_cache(maxsize=512)
def statements(source: str) -> list[Statement]:
    """Describe a cell's statements, in order. Raises SyntaxError if it is not Python."""
    return [_describe(node) for node in ast.parse(source).body]


def _describe(node: ast.stmt) -> Statement:
    found = Statement(touches=set(_touched(node)))
    unsure = set(_assigned_in_one_branch(node))
    # A decorator may call its function, or remember its results.
    only_defines = isinstance(node, ast.FunctionDef) and not node.decorator_list
    for step in dis.get_instructions(compile(ast.Module([node], []), "<cell>", "exec")):
        name = step.argval
        if isinstance(name, CodeType):
            inner = set(_globals(name))
            found.later |= inner
            found.reads |= set() if only_defines else inner - found.binds
        elif step.opname == "IMPORT_NAME":
            found.imports.add(name.partition(".")[0])
        elif step.opname in LOADS + STORES + DELETES:
            needs_old_value = step.opname not in STORES or name in unsure
            if needs_old_value and name not in found.binds:
                found.reads.add(name)
            if step.opname not in LOADS:
                found.binds.add(name)
    return found


def _globals(code: CodeType) -> Iterator[str]:
    """The globals that a function reads, with those of the functions inside it."""
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield from _globals(step.argval)
        elif step.opname in LOADS:
            yield step.argval


def _outside_functions(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    if not isinstance(node, ast.FunctionDef | ast.ClassDef | ast.Lambda):
        for child in ast.iter_child_nodes(node):
            yield from _outside_functions(child)


def _names(body: list[ast.stmt], use: type) -> set[str]:
    nodes = [node for statement in body for node in _outside_functions(statement)]
    return {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, use)}


def _assigned_in_one_branch(statement: ast.stmt) -> Iterator[str]:
    """Names that may keep their old value. A loop is taken to run at least once."""
    for node in _outside_functions(statement):
        if isinstance(node, ast.If):
            then, otherwise = _names(node.body, ast.Store), _names(node.orelse, ast.Store)
            yield from then ^ otherwise
            yield from then & _names(node.orelse, ast.Load)


def _touched(statement: ast.stmt) -> Iterator[str]:
    for node in _outside_functions(statement):
        if isinstance(node, ast.Subscript | ast.Attribute) and not isinstance(node.ctx, ast.Load):
            target = node.value
        elif isinstance(node, ast.AugAssign):
            target = node.target
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            if not isinstance(node.value.func, ast.Attribute):
                continue
            target = node.value.func.value
        else:
            continue
        while isinstance(target, ast.Subscript | ast.Attribute):
            target = target.value
        if isinstance(target, ast.Name):
            yield target.id

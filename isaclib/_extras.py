"""Imports of the optional dependencies."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of isaclib brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this part of isaclib needs {module}, which comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a clone of the project'
        ) from error

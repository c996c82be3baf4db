"""A plugin for pytest under Pyodide: skip a test when it first uses a package that is not there.

A file of tests may import SciPy for one of them. The others still run.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

import numpy as np
import pytest

ABSENT = {"scipy", "cvxpy", "scs", "pandas", "h5py", "matplotlib", "tqdm", "threadpoolctl"}
ABSENT |= {"dask", "distributed", "pymanopt"}
NO_SYSTEM = ("not support processes", "can't start new thread", "multiprocessing", "'geteuid'")


class Absent(ModuleType):
    __path__ = ()

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        if name.endswith(("Warning", "Error")):
            return type(name, (Warning,), {})
        return Absent(f"{self.__name__}.{name}")

    def __call__(self, *arguments, **options):
        pytest.skip(f"needs {self.__name__.partition('.')[0]}", allow_module_level=True)


class Finder:
    def find_spec(self, name, path, target=None):
        return ModuleSpec(name, self) if name.partition(".")[0] in ABSENT else None

    def create_module(self, spec):
        return Absent(spec.name)

    def exec_module(self, module):
        pass


def pytest_configure():
    assert sys.platform == "emscripten" and np.dtype(int).itemsize == 4
    sys.meta_path.append(Finder())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        if any(words in str(error) for words in NO_SYSTEM):
            pytest.skip("needs threads, processes or users")
        raise

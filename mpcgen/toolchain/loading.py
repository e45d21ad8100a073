"""Imports a generated package from its folder."""

import hashlib
import importlib
import os
import sys
import tempfile
from pathlib import Path
from types import ModuleType

from .host import compile_package
from .package import Package


def load_package(folder: str | os.PathLike[str]) -> ModuleType:
    """The package as it is now. Controllers from an earlier build of it keep working.

    Pickled controllers name this function, so it must keep its name and its place.
    """
    file = Path(folder).resolve() / "__init__.py"
    source = file.read_bytes()
    name = f"_mpcgen_{file.parent.name}_{hashlib.sha256(os.fsencode(file) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        module = ModuleType(name)
        module.__file__ = str(file)
        exec(compile(source, str(file), "exec", dont_inherit=True), module.__dict__)
        module.__dict__["_LOADER"] = load_package
        sys.modules[name] = module
    _forget_imports(file)
    return sys.modules[name]


def load_scratch(package: Package) -> ModuleType:
    """Compiles and loads a package, and leaves no files behind."""
    with tempfile.TemporaryDirectory(prefix="mpcgen-", ignore_cleanup_errors=True) as folder:
        Path(folder, "__init__.py").write_text(package.files["__init__.py"], encoding="utf-8")
        for name, content in compile_package(package).items():
            Path(folder, name).write_bytes(content)
        return load_package(folder)


def _forget_imports(file: Path) -> None:
    """Makes the next `import generated.<name>` read the new files."""
    importlib.invalidate_caches()
    for name in [name for name in sys.modules if name.rpartition(".")[2] == file.parent.name]:
        origin = getattr(sys.modules[name], "__file__", None)
        if origin and Path(origin).resolve() == file:
            del sys.modules[name]
            parent, _, child = name.rpartition(".")
            if parent in sys.modules:
                vars(sys.modules[parent]).pop(child, None)

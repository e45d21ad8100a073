"""Reads spec files."""

import os
import sys
import traceback
from pathlib import Path
from types import ModuleType

from .errors import SpecError
from .spec import Spec


def load_spec(path: str | os.PathLike[str]) -> Spec:
    """Runs a spec file, and returns its `spec`. The file is Python, and can import its neighbours.

    Args:
        path: The file, such as the oven.py that `mpcgen init oven.py` writes.

    Example:
        >>> load_spec("oven.py").sample_time
        5.0
    """
    file = Path(path)
    try:
        source = file.read_bytes()
    except OSError as error:
        raise SpecError(
            f"cannot read the spec file {file}: {error.strerror}; "
            "check the path, or start a new spec with `mpcgen init`."
        ) from None
    if source[:2] in (b"\xff\xfe", b"\xfe\xff"):  # PowerShell's `>` writes UTF-16
        source = source.decode("utf-16", errors="replace").encode()
    namespace = _run(source, file)
    if not isinstance(namespace.get("spec"), Spec):
        found = (
            f"sets spec to a {type(namespace['spec']).__name__}" if "spec" in namespace else "sets no spec"
        )
        raise SpecError(f"{file} {found}; end it with `spec = Spec(...)`.")
    return namespace["spec"]


def as_spec(spec: Spec | str | os.PathLike[str]) -> Spec:
    if isinstance(spec, str | os.PathLike):
        return load_spec(spec)
    if not isinstance(spec, Spec):
        raise SpecError(f"spec is a {type(spec).__name__}; give a Spec, or the path of a spec file.")
    return spec


def _run(source: bytes, file: Path) -> dict:
    location = file.resolve()
    module = ModuleType(f"_mpcgen_spec_{id(source):x}")
    module.__file__ = str(location)
    known = set(sys.modules)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.insert(0, str(location.parent))
    cached, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, str(location), "exec", dont_inherit=True), module.__dict__)
    except SyntaxError as error:
        line = f", line {error.lineno}" if error.lineno else ""
        raise SpecError(
            f"{error.filename or file}{line}: {error.msg}; a spec is Python, in UTF-8."
        ) from error
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(location)]
        kind = "" if isinstance(error, SpecError) else f"{type(error).__name__}: "
        raise SpecError(f"{file}{f', line {lines[-1]}' if lines else ''}: {kind}{error}") from error
    finally:
        sys.dont_write_bytecode = cached
        sys.path.remove(str(location.parent))
        # Forget the file and its neighbours, so that the next load sees them as they are then.
        for name in set(sys.modules) - known:
            origin = getattr(sys.modules[name], "__dict__", {}).get("__file__")
            if origin and Path(origin).parent == location.parent:
                del sys.modules[name]
    return module.__dict__

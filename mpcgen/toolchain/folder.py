"""Replaces the files of an earlier build, and nothing else."""

import contextlib
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import filelock

from ..spec.errors import BuildError

MANIFEST = ".mpcgen.json"
# Seconds. A build holds the lock only while it moves its files in and loads them.
PATIENCE = 60


class OutputFolder:
    """The manifest lists what mpcgen wrote: text with its hash, and compiled files by name alone."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps other builds of this name waiting, in any process."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock = filelock.FileLock(self.path.with_name(f".{self.path.name}.lock")).acquire(timeout=PATIENCE)
        except filelock.Timeout:
            raise BuildError(
                f"{self.path} is busy with another build; wait for that, or choose another --out."
            ) from None
        with lock:
            yield

    def replace(self, texts: Mapping[str, str], binaries: Mapping[str, bytes]) -> None:
        contents = {name: text.encode() for name, text in texts.items()} | dict(binaries)
        earlier = self._manifest()
        for name, content in contents.items():
            file = self.path / name
            if os.path.lexists(file) and not self._is_ours(name, earlier) and not _holds(file, content):
                cause = "was edited after mpcgen wrote it" if name in earlier else "was not written by mpcgen"
                raise BuildError(
                    f"{file} {cause}, so it will not be overwritten; move it, or choose another --out."
                )
        stale = [name for name in earlier if name not in contents and self._is_ours(name, earlier)]
        listing = {name: _digest(contents[name]) if name in texts else None for name in sorted(contents)}
        # Compiled files go in first, so that whichever package is in place finds its library.
        ordered = {name: contents[name] for name in (*binaries, *texts)}
        self._swap_in(ordered | {MANIFEST: json.dumps({"files": listing}, indent=2).encode() + b"\n"})
        # Python trusts cached bytecode whose source has the same size and was written in the same second.
        for file in [*(self.path / name for name in stale), *self.path.glob("__pycache__/__init__.*.pyc")]:
            with contextlib.suppress(OSError):  # Windows keeps a library that is in use
                file.unlink()
                for folder in file.relative_to(self.path).parents[:-1]:
                    (self.path / folder).rmdir()  # only if that left it empty

    def _swap_in(self, contents: Mapping[str, bytes]) -> None:
        """Writes everything aside first, and puts the old files back if one cannot be replaced."""
        self.path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".new-", dir=self.path) as scratch:
            changed = [name for name, content in contents.items() if not _holds(self.path / name, content)]
            for index, name in enumerate(changed):
                Path(scratch, f"new{index}").write_bytes(contents[name])
                if (self.path / name).exists():
                    shutil.copy2(self.path / name, Path(scratch, f"old{index}"))
            done = 0
            try:
                for index, name in enumerate(changed):
                    (self.path / name).parent.mkdir(parents=True, exist_ok=True)
                    os.replace(Path(scratch, f"new{index}"), self.path / name)
                    done += 1
            except BaseException:
                for index, name in enumerate(changed[:done]):
                    if Path(scratch, f"old{index}").exists():
                        os.replace(Path(scratch, f"old{index}"), self.path / name)
                    else:
                        (self.path / name).unlink()
                raise

    def _manifest(self) -> dict[str, str | None]:
        file = self.path / MANIFEST
        try:
            listing = dict(json.loads(file.read_bytes())["files"])
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (ValueError, KeyError, TypeError):
            raise BuildError(f"{file} is damaged; delete {self.path}, or choose another --out.") from None
        inside = self.path.resolve()
        return {
            name: digest for name, digest in listing.items() if inside in (inside / name).resolve().parents
        }

    def _is_ours(self, name: str, earlier: Mapping[str, str | None]) -> bool:
        file = self.path / name
        return name in earlier and file.is_file() and earlier[name] in (None, _digest(file.read_bytes()))


def _holds(file: Path, content: bytes) -> bool:
    return file.is_file() and file.read_bytes() == content


def _digest(content: bytes) -> str:
    # Git may change line ends on checkout, which is no edit.
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()

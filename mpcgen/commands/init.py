"""Start a spec file: a short, commented one, or a copy of an example."""

import argparse
import re
from pathlib import Path

from ..resources import resource_folder
from ..spec.errors import UserError
from ..spec.names import usable_name

EXAMPLE = "mpcgen init column.py --example wood_berry"


def configure(parser: argparse.ArgumentParser) -> None:
    names = sorted(path.stem for path in resource_folder("examples").glob("*.py"))
    parser.add_argument("file", metavar="FILE", help="the new spec file")
    parser.add_argument("--example", choices=names, metavar="NAME", help=f"copy one of: {', '.join(names)}")


def run(options: argparse.Namespace) -> int:
    from ..templating import render

    file = Path(options.file)
    if file.exists():
        raise UserError(f"{file} exists already; choose another name, or delete it.")
    if options.example:
        text = _example(f"{options.example}.py")
    else:
        text = render("init/spec.py", {"name": usable_name(file.stem)})
    files = {file: text}
    # Some examples load others from their own folder.
    while needed := re.search(r'with_name\("(\w+\.py)"\)', text):
        base, text = file.with_name(needed[1]), _example(needed[1])
        if base in files or (base.exists() and base.read_text(encoding="utf-8", errors="replace") != text):
            raise UserError(
                f"this example builds on {base}, whose name is taken; choose another name or folder."
            )
        if not base.exists():
            files[base] = text
    file.parent.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        path.write_text(content, encoding="utf-8")
    tuned = file.with_name(f"{file.stem}_tuned.py")
    following = f"simulate {file}" if options.example else f"tune {file} --out {tuned}"
    print(f"wrote {', '.join(map(str, files))}; next: mpcgen {following}")
    return 0


def _example(name: str) -> str:
    return (resource_folder("examples") / name).read_text(encoding="utf-8")

"""`new-plugin`: a small working package to start from."""

import os
import re
import string
from pathlib import Path

from rareq.errors import InputError, suggestion
from rareq.host.registry import registry

KINDS = ("method", "model", "law")
_TEMPLATES = Path(__file__).with_name("templates")


def new_plugin(name: str, kind: str = "method", parent: str | os.PathLike[str] = ".") -> Path:
    """Write the folder `name` inside `parent`, and return it. Nothing is ever overwritten."""
    if kind not in KINDS:
        raise InputError(f"unknown kind '{kind}'; {suggestion(kind, KINDS)}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name) or len(name) > 60:
        raise InputError(
            f"the name {name!r} must be up to 60 letters and digits, start with a letter, and have "
            "only - or _ between its words"
        )
    if name in registry().entries[kind] or any(p.name == name for p in registry().plugins):
        raise InputError(f"the name '{name}' is in use by an installed plugin; choose another")
    module = f"rareq_{name.lower().replace('-', '_').removeprefix('rareq_')}"
    if module == "rareq_plugins":
        raise InputError(f"the name '{name}' would hide the module {module}; choose another")
    words = {"name": name, "module": module, "distribution": module.replace("_", "-"), "kind": kind}
    files = {"pyproject.toml": "pyproject", "README.md": "readme", f"{module}/__init__.py": kind}
    files[f"tests/test_{module}.py"] = "test"
    folder = Path(parent, name)
    try:
        folder.mkdir()
        for target, template in files.items():
            text = (_TEMPLATES / f"{template}.txt").read_text(encoding="utf-8")
            (folder / target).parent.mkdir(exist_ok=True)
            (folder / target).write_text(string.Template(text).substitute(words), encoding="utf-8")
    except FileExistsError:
        raise InputError(f"{folder} exists already, and is left as it is") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    return folder

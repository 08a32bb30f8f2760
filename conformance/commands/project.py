"""How a Python project is installed: with which tool, and under which Python.

`init` reads this from the project's files, so that the gate has nothing to guess when it runs.
"""

import contextlib
import re
import shlex
import sys
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.specifiers import InvalidSpecifier, SpecifierSet

from poisson64.adapters.text import encoding_of

from ..options import UsageError

TOOLS = ".poisson64/bin"  # The gate's own environment.
_FILES = "pyproject.toml", "requirements.txt", "setup.py"
_UNKNOWN_FILES = "Pipfile", "environment.yml", "environment.yaml", "pixi.toml"
# Each Python, the likeliest first, with the first NumPy that has a wheel for it.
_FIRST_NUMPY = {
    "3.12": (1, 26, 0),
    "3.13": (2, 1, 0),
    "3.11": (1, 23, 2),
    "3.14": (2, 3, 2),
    "3.10": (1, 21, 2),
    "3.9": (1, 19, 3),
}
_NUMPYS = [(a, b, c) for a in (1, 2) for b in range(27) for c in range(7)]


@dataclass(frozen=True)
class Steps:
    install: Sequence[str]
    runner: str = ""  # What makes `python` the project's own, in front of a command.
    remark: str = ""


@dataclass(frozen=True)
class Project:
    ups: Sequence[str]  # From the port's folder to the repository's root: "", "../" and so on.

    @cached_property
    def up(self) -> str:
        """The nearest folder with a list of dependencies."""
        return next((up for up in self.ups if any(Path(up, f).exists() for f in _FILES)), "")

    @cached_property
    def settings(self) -> dict[str, Any]:
        try:
            return tomllib.loads(_text(Path(self.up, "pyproject.toml")))
        except tomllib.TOMLDecodeError as error:
            raise UsageError(f"{self.up}pyproject.toml cannot be read: {error}") from None

    def _setting(self, *keys: str) -> Any:
        found: Any = self.settings
        for key in keys:
            found = found.get(key, {}) if isinstance(found, dict) else {}
        return found

    def _has(self, name: str) -> bool:
        return Path(self.up, name).exists()

    def _above(self, name: str) -> Iterator[Path]:
        return (Path(up, name) for up in self.ups if Path(up, name).exists())

    @property
    def _is_a_package(self) -> bool:
        return self._has("setup.py") or "build-system" in self.settings

    @cached_property
    def tool(self) -> str:
        backend = str(self._setting("build-system", "build-backend"))
        if self._has("poetry.lock"):
            return "poetry"
        if "project" in self.settings and any(self._above("uv.lock")):
            return "uv"
        if self._setting("tool", "poetry") or backend.startswith("poetry"):
            return "poetry"
        if "project" not in self.settings:
            return "pip"
        is_uvs = self._setting("tool", "uv") or backend.startswith("uv")
        # pip cannot install what a project needs unless that is a package. `uv init` makes none.
        return (
            "uv" if is_uvs or not (self._is_a_package or self._has("requirements.txt")) else "pip"
        )

    @cached_property
    def _listed(self) -> list[str]:
        """The lines of requirements.txt, with the files that it includes."""
        files, lines = [Path(self.up, "requirements.txt").resolve()], []
        for file in files:
            for line in _text(file).splitlines():
                lines.append(line)
                included = re.match(r"\s*(?:-r|--requirement)[\s=]*(\S+)", line)
                if included and (other := (file.parent / included[1]).resolve()) not in files:
                    files.append(other)
        return lines

    def _from_an_index(self, name: str) -> list[SpecifierSet]:
        """Each time that the project asks for a package by name alone: the versions it allows."""
        tool = self._setting("tool")
        tables = [
            self._setting("tool", "poetry", "dependencies"),
            *(g.get("dependencies", {}) for g in self._setting("tool", "poetry", "group").values()),
        ]
        poetrys = [table[name] for table in tables if name in table]
        elsewhere = {"git", "path", "url", "file", "source"}
        if name in self._setting("tool", "uv", "sources") or any(
            isinstance(entry, dict) and elsewhere & entry.keys() for entry in poetrys
        ):
            return []
        lists = [
            self._setting("project", "dependencies"),
            *self._setting("project", "optional-dependencies").values(),
            *self._setting("dependency-groups").values(),
            tool.get("uv", {}).get("dev-dependencies", []),
            self._listed if self.tool == "pip" else [],
            re.findall(r"""["']([^"'\n]+)["']""", _text(Path(self.up, "setup.py"))),
            _text(Path(self.up, "setup.cfg")).splitlines(),
        ]
        found = [r for lines in lists for r in map(_requirement, lines) if r]
        found = [r for r in found if r.name.lower() == name]
        if any(r.url for r in found):
            return []
        versions = (e.get("version", "") if isinstance(e, dict) else e for e in poetrys)
        return [*(r.specifier for r in found), *map(_poetrys_range, versions)]

    def python(self) -> tuple[str, str]:
        """Its version, and where that was found."""
        for file in self._above(".python-version"):
            if stated := re.search(r"(?m)^[^#\d]*(3\.\d+(\.\d+)?)", _text(file)):
                return stated[1], str(file)
        allowed = _poetrys_range(self._setting("project", "requires-python"))
        allowed &= _poetrys_range(self._setting("tool", "poetry", "dependencies", "python"))
        tried = dict[str, str]()
        for file in (
            f for name in (".venv", "venv", "env") for f in self._above(f"{name}/pyvenv.cfg")
        ):
            if made := re.search(r"(?m)^version\w* *= *(3\.\d+)", _text(file)):
                tried.setdefault(made[1], f"the environment {file.parent}")
        numpys = self._from_an_index("numpy")
        pinned = [v for v in _NUMPYS if all("{}.{}.{}".format(*v) in pin for pin in numpys)]
        running = "{}.{}".format(*sys.version_info)
        for version in (running, *_FIRST_NUMPY):
            if max(pinned, default=(3,)) >= _FIRST_NUMPY.get(version, (2, 3, 2)):
                why = (
                    "the Python that runs now"
                    if version == running
                    else "what the project requires"
                )
                tried.setdefault(version, why)
        for version, why in tried.items():
            if patches := [n for n in range(100) if f"{version}.{n}" in allowed]:
                return version if patches[-1] == 99 else f"{version}.{patches[-1]}", why
        return running, "the Python that runs now, although the project allows none from 3.9 on"

    def steps(self, needs: Sequence[str]) -> Steps:
        """Install the project, and what the starter `needs`, within the project's pins."""
        asks_for_us = bool(self._from_an_index("poisson64"))
        more = " ".join(needs)
        beside = f"install {more} --constraint <({{pip}} list --format=freeze --exclude-editable)"
        if self.tool == "pip":
            return self._with_pip(more, f"pip {beside.format(pip='pip')}", asks_for_us)
        if asks_for_us:
            raise UsageError(
                f"{self.up}pyproject.toml asks an index for poisson64, which is on none: the gate "
                f"might install a stranger's package. Name its source, as with `{self.tool} add "
                '"poisson64 @ git+https://…"`, or remove it. Nothing was written.'
            )
        tool = f"{TOOLS}/{self.tool}"
        sync, pip, runner = {
            "uv": (f"{tool} sync", f"{tool} pip", f"{tool} run --no-sync "),
            "poetry": (f"{tool} install", f"{tool} run pip", f"{tool} run "),
        }[self.tool]
        if self.tool == "poetry" and not self._has_poetrys_root:
            sync += " --no-root"
        lines = [f"{TOOLS}/pip install {self.tool}", sync, f"{pip} {beside.format(pip=pip)}"]
        return Steps(lines, runner)

    @property
    def _has_poetrys_root(self) -> bool:
        """`poetry init` makes no package, and `poetry install` then stops."""
        name = self._setting("project", "name") or self._setting("tool", "poetry", "name")
        module = re.sub(r"[-.]+", "_", str(name)).lower()
        places = (f"{src}{module}{end}" for src in ("", "src/") for end in ("", ".py"))
        return bool(self._setting("tool", "poetry", "packages")) or any(map(self._has, places))

    def _with_pip(self, needs: str, beside: str, asks_for_us: bool) -> Steps:
        listed = ["-r requirements.txt"] * self._has("requirements.txt")
        own = ["--editable ."] if self._is_a_package else []
        own = own or [*map(shlex.quote, self._setting("project", "dependencies"))]
        lines = [f"cd {self.up}"] * bool(self.up)
        # A file or URL in the same command takes the place of the index's poisson64.
        ours = ['"$ours"'] * asks_for_us
        if ours:
            lines.insert(0, f"ours=$({TOOLS}/pip freeze | sed -n 's/^poisson64 @ //p')")
        if any("--hash" in line for line in self._listed):  # Then pip takes nothing without one.
            lines.append(" ".join(["pip install", *listed, *ours]))
            lines += ["pip install --no-deps --editable ."] * self._is_a_package + [beside]
        else:
            lines.append(" ".join(["pip install", *listed, *own, *ours, needs]))
        unknown = [file for name in _UNKNOWN_FILES for file in self._above(name)]
        remark = ""
        if unknown and not (listed or own):
            remark = (
                f'WARNING: it does not read {unknown[0]}. Add that to the step "Install the port".'
            )
        return Steps(lines, remark=remark)


def _text(file: Path) -> str:
    """Empty if there is no such file. PowerShell saves `pip freeze` as UTF-16."""
    with contextlib.suppress(OSError):
        content = file.read_bytes()
        return content.decode(encoding_of(content), "replace")
    return ""


def _requirement(line: object) -> Requirement | None:
    with contextlib.suppress(InvalidRequirement):
        return Requirement(re.split(r"\s(?:#|--|\\)", f" {line}")[0].strip())
    return None


def _poetrys_range(text: object) -> SpecifierSet:
    """A range of versions, also with Poetry's ^3.10, ~3.10 and a bare 3.10.2."""
    words = re.sub(r"^(?=\d)", "==", str(text or "").strip())
    words = re.sub(r"\^(\d+)([\d.]*)", r">=\1\2,==\1.*", words)
    words = re.sub(r"~(\d+\.\d+)([\d.]*)", r">=\1\2,==\1.*", words)
    with contextlib.suppress(InvalidSpecifier):
        return SpecifierSet(words)
    return SpecifierSet()

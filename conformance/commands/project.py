"""How a Python project is installed: with which tool, and under which Python.

`init` reads this from the project's files, so that the gate has nothing to guess when it runs.
Nothing here looks for poisson64 among the dependencies: the workflow guards that name as it runs.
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
from typing import Any, TypeVar

from packaging.requirements import InvalidRequirement, Requirement
from packaging.specifiers import InvalidSpecifier, SpecifierSet
from packaging.version import Version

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
_OLDEST = "3.9"
_NUMPYS = [(a, b, c) for a in (1, 2) for b in range(27) for c in range(7)]
_KINDS = {dict: "a table", list: "a list", str: "a string"}
_Kind = TypeVar("_Kind", dict[str, Any], list[Any], str)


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

    def _setting(self, kind: type[_Kind], *keys: str) -> _Kind:
        """Give a setting of pyproject.toml, or an empty one if it is absent."""
        table = self._setting(dict, *keys[:-1]) if keys[1:] else self.settings
        found = table.get(keys[-1], kind())
        if not isinstance(found, kind):
            raise UsageError(
                f"{self.up}pyproject.toml: {'.'.join(keys)} must be {_KINDS[kind]}, not {found!r}."
            )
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
        backend = self._setting(str, "build-system", "build-backend")
        if self._has("poetry.lock"):
            return "poetry"
        if "project" in self.settings and any(self._above("uv.lock")):
            return "uv"
        if self._setting(dict, "tool", "poetry") or backend.startswith("poetry"):
            return "poetry"
        if "project" not in self.settings:
            return "pip"
        is_uvs = self._setting(dict, "tool", "uv") or backend.startswith("uv")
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

    def _numpy_pins(self) -> list[SpecifierSet]:
        """List the versions of NumPy that each of the project's lists allows."""
        lines = [
            *self._setting(list, "project", "dependencies"),
            *self._setting(list, "tool", "uv", "dev-dependencies"),
            *(self._listed if self.tool == "pip" else []),
            *re.findall(r"""["']([^"'\n]+)["']""", _text(Path(self.up, "setup.py"))),
            *_text(Path(self.up, "setup.cfg")).splitlines(),
        ]
        for keys in (("project", "optional-dependencies"), ("dependency-groups",)):
            for name in self._setting(dict, *keys):
                lines += self._setting(list, *keys, name)
        pins = [r.specifier for r in map(_requirement, lines) if r and r.name.lower() == "numpy"]
        groups = [("group", name) for name in self._setting(dict, "tool", "poetry", "group")]
        for group in ((), *groups):
            entry = self._setting(dict, "tool", "poetry", *group, "dependencies").get("numpy")
            pins.append(_poetrys_range(entry.get("version") if isinstance(entry, dict) else entry))
        return pins

    def python(self) -> tuple[str, str]:
        """Choose the port's Python, and say where that choice was found.

        A runner has the last release of each version, but not every earlier one. So a release
        such as 3.12.4 is named only where the project would refuse the last.
        """
        allowed = _poetrys_range(self._setting(str, "project", "requires-python"))
        allowed &= _poetrys_range(self._setting(str, "tool", "poetry", "dependencies", "python"))
        tried = dict[str, str]()
        for file in self._above(".python-version"):
            if stated := re.search(r"(?m)^[^#\d]*(3\.\d+)", _text(file)):
                tried.setdefault(stated[1], str(file))
        for file in (
            f for name in (".venv", "venv", "env") for f in self._above(f"{name}/pyvenv.cfg")
        ):
            if made := re.search(r"(?m)^version\w* *= *(3\.\d+)", _text(file)):
                tried.setdefault(made[1], f"the environment {file.parent}")
        numpys = self._numpy_pins()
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
        passed_over = ""
        for version, why in tried.items():
            patches = [n for n in range(100) if f"{version}.{n}" in allowed]
            if Version(version) < Version(_OLDEST):
                passed_over = f"; {why} names {version}, but a port needs {_OLDEST} or later"
            elif 99 in patches:
                return version, why + passed_over
            elif patches:
                doubt = "; the runner may lack this release, so better allow all of its version"
                return f"{version}.{patches[-1]}", why + passed_over + doubt
        return running, "the Python that runs now, although the project allows none from 3.9 on"

    def steps(self, needs: Sequence[str]) -> Steps:
        """Install the project, and what the starter `needs`, within the project's pins."""
        more = " ".join(needs)
        beside = f"install {more} --constraint <({{pip}} list --format=freeze --exclude-editable)"
        if self.tool == "pip":
            return self._with_pip(more, f"pip {beside.format(pip='pip')}")
        tool = f"{TOOLS}/{self.tool}"
        # Without the upgrade, uv would take a poisson64 that was locked from an index.
        sync, pip, runner = {
            "uv": (
                f"{tool} sync --upgrade-package poisson64",
                f"{tool} pip",
                f"{tool} run --no-sync ",
            ),
            "poetry": (f"{tool} install", f"{tool} run pip", f"{tool} run "),
        }[self.tool]
        if self.tool == "poetry" and not self._has_poetrys_root:
            sync += " --no-root"
        lines = [f"{TOOLS}/pip install {self.tool}", sync, f"{pip} {beside.format(pip=pip)}"]
        return Steps(lines, runner)

    @property
    def _has_poetrys_root(self) -> bool:
        """`poetry init` makes no package, and `poetry install` then stops."""
        name = self._setting(str, "project", "name") or self._setting(str, "tool", "poetry", "name")
        module = re.sub(r"[-.]+", "_", name).lower()
        places = (f"{src}{module}{end}" for src in ("", "src/") for end in ("", ".py"))
        is_listed = bool(self._setting(list, "tool", "poetry", "packages"))
        return is_listed or any(map(self._has, places))

    def _with_pip(self, needs: str, beside: str) -> Steps:
        listed = ["-r requirements.txt"] if self._has("requirements.txt") else []
        own = [shlex.quote(str(line)) for line in self._setting(list, "project", "dependencies")]
        if self._is_a_package:
            own = ["--editable ."]
        lines = [f"cd {self.up}"] if self.up else []
        has_hashes = any("--hash" in line for line in self._listed)
        # Where one requirement has a hash, pip takes nothing without one in the same command.
        wanted = listed if has_hashes else [*listed, *own, needs]
        install = " ".join(["pip install", *wanted])
        lines += [
            "# The constraint clashes with a project's own URL for poisson64. Without it, pip is",
            "# stopped as Poetry is.",
            f"{install} ||",
            f'  PIP_CONSTRAINT="" {install}',
        ]
        if has_hashes:
            if self._is_a_package:
                lines.append("pip install --no-deps --editable .")
            lines.append(beside)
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

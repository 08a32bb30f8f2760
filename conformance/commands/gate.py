"""The GitHub Actions workflow that `init` writes, and where it installs poisson64 from."""

import json
import os
import re
import subprocess
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from packaging.requirements import InvalidRequirement, Requirement
from packaging.version import Version

from ..options import UsageError

_SUITES_PYTHON = "3.12"
_SETUP = """      - uses: actions/setup-python@v6
        with:
          python-version: "{}"
"""
_MEND = "\nSet SOURCE in the workflow to a git URL, or to a wheel in your repository."


@dataclass(frozen=True)
class Source:
    spec: str  # For pip.
    remark: str


@dataclass(frozen=True)
class Place:
    """Where the port lies. GitHub looks for workflows only at the root of a repository."""

    root: Path | None
    folder: PurePosixPath  # From the root.

    @classmethod
    def here(cls) -> "Place":
        here = Path.cwd()
        root = next((up for up in (here, *here.parents) if (up / ".git").exists()), None)
        place = cls(root, PurePosixPath(here.relative_to(root or here).as_posix()))
        if "${{" in str(place.folder) or not str(place.folder).isprintable():
            raise UsageError(f"a workflow cannot name the folder {str(place.folder)!r}.")
        return place

    @property
    def name(self) -> str:
        """Each folder has a workflow of its own."""
        parts = [re.sub(r"[^\w.]+", "_", part) for part in self.folder.parts]
        if tuple(parts) != self.folder.parts:  # Then another folder may be spelled alike.
            parts.append(f"{zlib.crc32(str(self.folder).encode()):08x}")
        return "-".join(["poisson64", *parts])

    @property
    def workflow(self) -> str:
        return f"{'../' * len(self.folder.parts)}.github/workflows/{self.name}.yml"

    @property
    def ups(self) -> list[str]:
        return ["../" * n for n in range(len(self.folder.parts) + 1)]


def workflow(
    template: str,
    place: Place,
    source: str,
    install: Sequence[str],
    commands: Sequence[str],
    python: str | None,
    action: str = "",
) -> str:
    """A port whose `python` is too old for the suite gets it after the suite has its own."""
    is_recent = python and Version(python) >= Version("3.11")
    if any("${{" in line or not line.isprintable() for line in install):
        raise UsageError("a dependency of the project has a name that a workflow cannot hold.")
    if any(command.endswith("&") for command in commands):
        commands = ["trap 'kill $!' EXIT", *commands]  # The server ends with the step.
    next_line = "\n" + 10 * " "
    texts = {
        "NAME": place.name,
        "FOLDER": str(place.folder),
        "REPORT": str(place.folder / "poisson64.html"),
        "SOURCE": source,
    }
    parts = {key: json.dumps(text, ensure_ascii=False) for key, text in texts.items()} | {
        "INSTALL": next_line.join(install or ["true  # Nothing more is needed."]),
        "EXTRAS": "".join(re.findall(r"\[[a-z, ]+\](?= *@|$)", source)[:1]),
        "CHECK": next_line.join(commands),
        "SETUP": _SETUP.format(python if is_recent else _SUITES_PYTHON),
        "OLDER": _SETUP.format(python) if python and not is_recent else "",
        "ACTION": action,
    }
    return re.sub(r"(?m)^@([A-Z]+)@\n|@([A-Z]+)@", lambda m: parts[m[1] or m[2]], template)


def source_of(given: str | None) -> Source:
    """The user's choice, or else what pip recorded when it installed this poisson64."""
    source = _as_installed() if given is None else _reachable(given)
    if "${{" in source.spec or not source.spec.isprintable() or source.spec.startswith("-"):
        raise UsageError(f"{source.spec!r} is no URL or path for the gate. Give one with --source.")
    if given is not None and not given.strip():
        raise UsageError("--source is empty. Give a git URL, or a wheel in your repository.")
    if _is_a_name(source.spec):
        raise UsageError(
            f"--source {source.spec} would ask an index, where poisson64 is not published: the "
            "gate might install a stranger's package. Give a git URL, or a path such as ./vendor."
        )
    return source


def _is_a_name(spec: str) -> bool:
    """Tell whether it reads as a package's name. The workflow would look for such a path."""
    try:
        requirement = Requirement(spec)
    except InvalidRequirement:
        return False
    return not (requirement.url or requirement.name.endswith((".whl", ".gz", ".zip")))


def _reachable(spec: str) -> Source:
    # A workflow is public, and a fork's pull request gets no secrets.
    public = re.sub(r"(?i)(https?://)[^/]*@", r"\1", spec)
    remark = f"It installs poisson64 from {public}"
    if public != spec:
        remark += "\nWARNING: the URL's credentials were left out. It must work without them."
    return Source(public, remark)


def _as_installed() -> Source:
    origin = _origin()
    url, vcs = origin.get("url", ""), origin.get("vcs_info")
    if not url:  # Asking an index for the name might fetch a stranger's package.
        return Source("", f"WARNING: it is not known where this poisson64 came from.{_MEND}")
    pinned = f"@{vcs['commit_id']}" if vcs else ""
    inside = f"#subdirectory={origin['subdirectory']}" if "subdirectory" in origin else ""
    if not url.startswith("file:"):
        return _reachable((f"{vcs['vcs']}+{_over_https(url)}" if vcs else url) + pinned + inside)
    path = Path(url2pathname(urlsplit(url).path))
    if published := _published(path, vcs["commit_id"] if vcs else "HEAD"):
        return published
    if path.is_file() and path.resolve().is_relative_to(Place.here().root or Path.cwd()):
        return _reachable(f"./{Path(os.path.relpath(path.resolve())).as_posix()}")
    return Source(
        f"{vcs['vcs']}+{url}{pinned}{inside}" if vcs else str(path),
        f"WARNING: it installs poisson64 from {path}, which GitHub cannot reach.{_MEND}",
    )


def _origin() -> dict[str, Any]:
    """The record of PEP 610. A clone's own egg-info may come first, and has none."""
    texts = (
        found.read_text("direct_url.json") for found in metadata.distributions(name="poisson64")
    )
    return dict(json.loads(next(filter(None, texts), "{}")))


def _published(clone: Path, commit: str) -> Source | None:
    """Where a clone was made from, if that is on the web."""

    def git(*arguments: str) -> str:
        try:
            done = subprocess.run(["git", "-C", clone, *arguments], capture_output=True, text=True)
        except OSError:
            return ""
        return "" if done.returncode else done.stdout.strip()

    # Without its own .git, the folder would answer for whatever repository it lies in.
    url = _over_https(git("remote", "get-url", "origin")) if (clone / ".git").exists() else ""
    if not url.startswith(("https://", "http://")):
        return None
    if git("branch", "--remotes", "--list", "origin/*", "--contains", commit):
        return _reachable(f"git+{url}@{git('rev-parse', commit)}")
    latest = _reachable(f"git+{url}")
    return Source(latest.spec, f"{latest.remark}\nWARNING: your clone's own commit is not there.")


def _over_https(url: str) -> str:
    """A runner has no SSH key."""
    return re.sub(
        r"^(?:ssh://(?:[^@/]+@)?([^:/]+)(?::\d+)?/|[^@/:]+@([^:/]+):)", r"https://\1\2/", url
    )

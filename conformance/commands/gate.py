"""The GitHub Actions workflow that `init` writes, and where it installs poisson64 from."""

import json
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from ..options import UsageError

_MEND = "\nSet SOURCE in the workflow to a git URL, or to a wheel in your repository."


@dataclass(frozen=True)
class Source:
    spec: str  # For pip.
    remark: str


def workflow(template: str, source: str, install: Sequence[str], commands: Sequence[str]) -> str:
    if any(command.endswith("&") for command in commands):
        commands = ["trap 'kill $!' EXIT", *commands]  # The server ends with the step.
    next_line = "\n" + 10 * " "
    parts = {
        "SOURCE": json.dumps(source, ensure_ascii=False),
        "INSTALL": next_line.join(install or ["true  # The machine has a compiler."]),
        "CHECK": next_line.join(commands),
    }
    return re.sub("@([A-Z]+)@", lambda match: parts[match[1]], template)


def source_of(given: str | None) -> Source:
    """The user's choice, or else what pip recorded when it installed this poisson64."""
    source = _as_installed() if given is None else _reachable(given)
    if "${{" in source.spec or not source.spec.isprintable() or source.spec.startswith("-"):
        raise UsageError(f"{source.spec!r} is no URL or path for the gate. Give one with --source.")
    if given is not None and not given.strip():
        raise UsageError("--source is empty. Give a git URL, or a wheel in your repository.")
    return source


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
    if path.is_file() and path.resolve().is_relative_to(Path.cwd()):
        return _reachable(f"./{path.resolve().relative_to(Path.cwd()).as_posix()}")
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

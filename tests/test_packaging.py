"""An editable install finds any folder, so only this shows that a wheel would lack one."""

import tomllib

from .helpers import ROOT


def test_the_wheel_has_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    tops = [link.name for link in (ROOT / "poisson64").iterdir() if link.is_symlink()]
    files = [file for top in tops for file in (ROOT / top).rglob("__init__.py")]
    found = {".".join(["poisson64", *file.parent.relative_to(ROOT).parts]) for file in files}
    assert found and found <= set(listed)

"""A report has the hashes of all of a port's own source files, and of no others."""

from pathlib import Path

import pytest

from poisson64.conformance.overwriting import files_of_a_check

pytestmark = pytest.mark.usefixtures("elsewhere")
PORTS = {
    "cmd:julia src/port.jl": {
        "src/port.jl": 'include("protocol.jl")\nopen("log.txt", "w")',
        "src/protocol.jl": 'include(joinpath(@__DIR__, "deep/io.jl"))',
        "src/deep/io.jl": 'include("../port.jl")',
    },
    "cmd:Rscript port.R": {"port.R": "source('poisson64.R')", "poisson64.R": "1"},
    "cmd:octave-cli --eval port": {"port.m": "serve(@model)", "serve.m": "1", "model.m": "1"},
    "cmd:sh -c 'cc port.c && ./a.out'": {"port.c": '#include "p.h"', "p.h": "#include <math.h>"},
    "cmd:python3 -m tool": {"tool/__main__.py": "from . import a", "tool/a.py": "1"},
    "src/port.py:Port": {
        "src/port.py": "import numpy, poisson64, near\ndef f():\n    from lib.fem import solve",
        "src/near.py": "this is ( no Python",
        "lib/__init__.py": "1",
        "lib/fem.py": "from .mesh import cells",
        "lib/mesh.py": "1",
    },
    "mine.port": {"mine/__init__.py": "1", "mine/port.py": "import mine.a", "mine/a.py": "1"},
}


@pytest.mark.parametrize("impl", PORTS)
def test_what_a_port_includes_or_imports_is_its_own(impl):
    bystanders = dict.fromkeys(["log.txt", "src/log.txt", "other.m", "lib/unused.py"], "1")
    for name, text in (PORTS[impl] | bystanders).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert sorted(map(str, files_of_a_check(impl, None))) == sorted(PORTS[impl])

"""Reads the text that Octave's `save` writes unless it is told otherwise."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .binary import as_matlab, in_memory
from .slabs import Variables, check_size


@contextlib.contextmanager
def octave(file: Path) -> Iterator[Variables]:
    """Yield its matrices. A struct's fields and a cell array's cells are variables of their own."""
    check_size(str(file), file.stat().st_size)
    arrays: dict[str, object] = {}
    text = file.read_text("utf-8", "replace")
    if strings := re.findall(r"<cell-element>\n# type: \w*string\n.*\n# length: .*\n(.*)", text):
        arrays["texts"] = strings  # They may label the cells.
    for n, entry in enumerate(re.split(r"(?m)^# name: ", text)[1:]):
        name = entry.partition("\n")[0].strip().replace("<cell-element>", f"cell{n}")
        header = dict(re.findall(r"(?m)^# (\w+): *(.*?)\s*$", entry[:500]))
        if name in arrays:
            name = f"{name}_{n}"
        arrays[name] = None
        if re.fullmatch(r"(global )?(float |bool |u?int\d+ )?matrix", header.get("type", "")):
            body = re.sub(r"(?m)^#.*", "", entry.partition("\n")[2]).replace("NA", "NaN")
            numbers = np.array(body.split(), dtype=np.float64)
            if dimensions := int(header.get("ndims", 0)):
                shape = numbers[:dimensions].astype(int)
                arrays[name] = numbers[dimensions:].reshape(shape, order="F")
            else:
                arrays[name] = numbers.reshape(int(header["rows"]), int(header["columns"]))
    yield as_matlab(in_memory(arrays, by_columns=True))

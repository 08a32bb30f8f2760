"""Recognizes the formats that are not read, and says how to convert each."""

import contextlib
import gzip
import zipfile
from pathlib import Path

_PICKLE = (
    "a pickle, which could run any code when opened. Load it in Python yourself, and pass the "
    "draws to numpy.save or to poisson64.conformance.judge_chains"
)
_SHEET = "a spreadsheet (xlsx, xls or ods). Save it as CSV"
_RDS = "R's RDS format. In R, use write.csv(posterior::as_draws_df(readRDS(FILE)), CSV)"
_RDATA = (
    "a workspace of R (RData). In R, use write.csv(posterior::as_draws_df(get(load(FILE))), CSV)"
)
_OLD_NETCDF = "netCDF 3. Convert it with xarray: open_dataset(FILE).to_netcdf(NEW)"
_ZARR = "a zarr store. Convert it with xarray.open_datatree(STORE, engine='zarr').to_netcdf(FILE)"
_BY_START = {
    b"\xd0\xcf\x11\xe0": _SHEET,
    b"ARROW1": "an Arrow (Feather) file. Convert it with pandas.read_feather(FILE).to_parquet(NEW)",
    **dict.fromkeys((b"CDF\x01", b"CDF\x02"), _OLD_NETCDF),
    b"BZh": "packed with bzip2. Unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"Octave-1-": "in Octave's binary format. Save it with `save -v7`",
    **dict.fromkeys((b"X\n\x00\x00\x00", b"A\n3\n"), _RDS),
    **dict.fromkeys((b"RDX2", b"RDX3", b"RDA2", b"RDA3"), _RDATA),
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}
_BY_MEMBER = {".pkl": _PICKLE, ".xml": _SHEET, ".zarray": _ZARR}  # Of a zip archive.


def foreign_format(path: Path, head: bytes = b"") -> str | None:
    """Return what a file or folder of such a format is, in words that follow its name and "is"."""
    if path.is_dir():
        marks = ".zgroup", ".zarray", "zarr.json"
        return _ZARR if any((path / mark).exists() for mark in marks) else None
    if head.startswith(b"\x1f\x8b") and path.is_file():
        with contextlib.suppress(OSError, EOFError), gzip.open(path) as unpacked:
            head = unpacked.read(16)
    if head.startswith(b"\x93NUMPY") and b"'|O'" in head:
        return (
            "a pickle inside a .npy file, which could run any code when opened. Load it with "
            "numpy.load(FILE, allow_pickle=True), and save the draws with numpy.save, or a dict's "
            "arrays with numpy.savez(NEW, **loaded.item())"
        )
    if head.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = " ".join(archive.namelist())
        if ".npy" not in names:
            found = (words for member, words in _BY_MEMBER.items() if member in names)
            return next(found, "a zip archive. Unpack it")
    return next((words for start, words in _BY_START.items() if head.startswith(start)), None)

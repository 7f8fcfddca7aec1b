"""Telling a file's format from its first bytes, so that a refusal can name it."""

import re

GDSII, OASIS, GZIP, ZIP = "a GDSII layout", "an OASIS layout", "a gzip archive", "a ZIP archive"
OLD_OFFICE = "an Office file of the older kind (.xls, .doc)"
TIFF, PNG, JPEG, BMP = "a TIFF image", "a PNG image", "a JPEG image", "a BMP image"
NETPBM, NUMPY, MATLAB = "a PGM or PPM image", "a NumPy array", "a MATLAB file"
# The longest signature ends within this many bytes.
SIGNATURE_BYTES = 300

_SIGNATURES = {
    GDSII: rb"\x00\x06\x00\x02",
    OASIS: rb"%SEMI-OASIS",
    GZIP: rb"\x1f\x8b",
    ZIP: rb"PK(\x03\x04|\x05\x06)",
    OLD_OFFICE: rb"\xd0\xcf\x11\xe0",
    TIFF: rb"II[*+]\0|MM\0[*+]",
    PNG: rb"\x89PNG",
    JPEG: rb"\xff\xd8\xff",
    BMP: rb"BM.{12}[\x0c-\x7c]\0\0\0",
    NETPBM: rb"P[2356]\s+(#|\d+\s+\d+\s+[#\d])",
    NUMPY: rb"\x93NUMPY",
    MATLAB: rb"MATLAB \d\.\d MAT-file",
    "an HDF5 file": rb"\x89HDF",
    "a PDF document": rb"%PDF-\d",
    "an RTF document": rb"\{\\rtf",
    "a GIF image": rb"GIF8[79]a",
    "a WebP image": rb"RIFF....WEBP",
    "an AVI video": rb"RIFF....AVI ",
    "an MP4 video or a HEIF image": rb"\0...ftyp",
    "a JPEG 2000 image": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "a FITS image": rb"SIMPLE  = ",
    "a Parquet table": rb"PAR1\x15",
    "an Arrow table": rb"ARROW1\0",
    "an SQLite database": rb"SQLite format 3\0",
    "a LabVIEW TDMS file": rb"TDSm.\0",
    "an Origin project": rb"CPYU?A \d",
    "a Python pickle": rb"\x80[\x02-\x05][\x95c(\]}]",
    "a bzip2 archive": rb"BZh\d1AY",
    "an xz archive": rb"\xfd7zXZ",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar(\0|  \0)",
    "an AutoCAD drawing": rb"AC10\d\d\0",
    "a Windows shortcut": rb"L\0\0\0\x01\x14\x02\0",
    "a program": rb"\x7fELF|MZ\x90\0",
}


def format_of(content: bytes) -> str | None:
    """The name of the format that starts with these bytes, or None for text and unknown ones."""
    start = content[:SIGNATURE_BYTES]
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start, re.S)), None)


def way_out(found: str, wanted: str) -> str:
    """The refusal of a file in the format `found`, where `wanted` is what can be read."""
    advice = "Unpack it, and give" if found.endswith("archive") else "Give"
    return f"this is {found}, which cannot be read here. {advice} {wanted}."

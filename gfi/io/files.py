"""Bytes on disk: reading and unpacking a file, decoding its text, and replacing it safely.

Every reader of graphs, tables and meshes gets its bytes from `read`. Saved models and the output of
the command line are written through `replacing`. The checks in `limits` raise for too many bytes,
or for the header of a NumPy or MATLAB array that declares too many cells.
"""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import uuid
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from gfi.io import limits
from gfi.io.messages import refuse, warn

PathLike = str | os.PathLike[str]

_CHUNK_BYTES = 2**20  # unpacked at a time while the size is measured
_HEADER_BYTES = 2**12  # at the start of a file, in which an array declares its shape
_MAX_UNPACKINGS = 4  # A file may be compressed repeatedly, but one that holds itself must not loop.
_UNPACKING_ERRORS = zlib.error, lzma.LZMAError, zipfile.BadZipFile
_ZIP_SIGNATURES = b"PK\x03\x04", b"PK\x05\x06"  # The second is that of an empty archive.
# The pattern of the first bytes of each kind of compressed stream, and the function that opens it.
_DECOMPRESSORS: dict[bytes, Callable[..., io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# This matches a line that is no comment and has one of three signs that it is not cp1252:
# - three non-ASCII bytes in a row, whereas Western words have one or two accented letters in a row;
# - the two bytes by which UTF-8 encodes a character such as é;
# - one of the five bytes that cp1252 leaves undefined.
_NOT_CP1252 = rb"(?m)^(?!# |%).*?([\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d])"


class Content(NamedTuple):
    """What a file unpacks to.

    Attributes:
        path: the path that the user gave.
        data: the unpacked bytes.
        suffix: the suffix of the innermost name in lower case, such as "csv" for `a.CSV.gz`.
        zip_format: None, unless the file's format is itself a zip archive, so that `data` stays
            packed. Then it is "xlsx" for an Excel workbook, and "npz" for any other. That includes
            unsupported formats such as .ods, which `formats.of_bytes` refuses by their suffix
            before it looks at this field.
    """

    path: PathLike
    data: bytes
    suffix: str
    zip_format: str | None = None


def read(path: PathLike) -> Content:
    """Read a file, and unpack it from gzip, bzip2, xz and zip. Raise if it is past a limit."""
    if not isinstance(path, str | os.PathLike):
        # The message speaks for `sources.read`, which takes a DataFrame and sends all else here.
        raise TypeError(f"Pass the path of a file or a DataFrame, not {type(path).__name__}.")
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        limits.require_size(path, size)
        limits.require_no_oversized_array(path, file.peek(_HEADER_BYTES))
        data = file.read(size if file.seekable() else limits.MAX_BYTES + 1)
    limits.require_size(path, len(data))  # A pipe does not declare its size in advance.
    name = Path(path).name.lower()
    try:
        for _ in range(_MAX_UNPACKINGS):
            name = re.sub(r"\.(gz|bz2|xz|zip)$", "", name)
            if data[:4] in _ZIP_SIGNATURES:
                archive = zipfile.ZipFile(io.BytesIO(data))
                limits.require_size(path, sum(member.file_size for member in archive.infolist()))
                if zip_format := _zip_format(archive.namelist(), name):
                    for member in archive.namelist():
                        start = archive.open(member).read(_HEADER_BYTES)
                        limits.require_no_oversized_array(path, start)
                    return Content(path, data, name.rpartition(".")[2], zip_format)
                member = _only_member(path, archive.namelist())
                name, data = member.lower(), _unpack(path, archive.open(member))
            elif signature := next((s for s in _DECOMPRESSORS if re.match(s, data)), None):
                data = _unpack(path, _DECOMPRESSORS[signature](io.BytesIO(data)))
            else:
                return Content(path, data, name.rpartition(".")[2])
    except (OSError, EOFError, RuntimeError, MemoryError, *_UNPACKING_ERRORS) as error:
        refuse(path, f"it is damaged, locked or cut off ({error}). Fetch it again.")
    refuse(path, f"it is compressed at least {_MAX_UNPACKINGS} times over. Unpack it first.")


def _unpack(path: PathLike, stream: IO[bytes] | io.BufferedIOBase) -> bytes:
    """Read a decompressing stream. A first pass only measures it, so a refusal takes no memory."""
    while chunk := stream.read(_CHUNK_BYTES):
        limits.require_size(path, stream.tell())
        # A .mat file holds several arrays, so an array's header may lie in any chunk.
        limits.require_no_oversized_array(path, chunk)
    stream.seek(0)
    return stream.read()


def _zip_format(members: list[str], name: str) -> str | None:
    """Return "xlsx" or "npz" for an archive that is a format, or None if it only wraps a file."""
    if "xl/workbook.xml" in members:
        return "xlsx"
    # Unpacking these would give a misleading error about an archive of many files. They get "npz"
    # only to stay packed, and `formats.of_bytes` then refuses them by their suffix.
    is_unsupported = name.endswith((".ods", ".docx", ".pt", ".gephi"))
    has_only_arrays = members and all(member.endswith(".npy") for member in members)
    return "npz" if is_unsupported or has_only_arrays else None


def _only_member(path: PathLike, members: list[str]) -> str:
    """Return the one file in a zip archive, apart from hidden files, a README and a licence."""
    skipped = r"(?i).*/$|(.*/)?(__MACOSX/|\.|readme|licen[cs]e)"
    names = [member for member in members if not re.match(skipped, member)]
    if len(names) != 1:
        fix = "Unpack it, and pass the one to read."
        refuse(path, f"it is a zip archive of {len(names)} files ({', '.join(names[:5])}). {fix}")
    return names[0]


def decode(path: PathLike, data: bytes, encoding: str | None) -> str:
    """Return the text of a file, with a line feed for every line end and no byte-order mark.

    If no `encoding` is given and the file does not show its own, it is read as UTF-8. If that fails
    and it looks like Western text, it is read as cp1252, with a warning.
    """
    encoding = encoding or _detect_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        fix = "Pass encoding= a name that Python knows, such as cp1250."
        refuse(path, f"the encoding {encoding!r} is unknown. {fix}")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"this is not {encoding or 'UTF-8'} text."
        text = data.decode("cp1252", errors="replace")
        if encoding or re.search(_NOT_CP1252, data) or "\0" in text:
            refuse(path, f"{problem} If it is text, pass encoding=.", line)
        warn(path, f"{problem} Read as cp1252; if labels look wrong, pass encoding=.", line)
    if "\0" in text:
        refuse(path, "it is not a text file of a known format. If it is, pass encoding=.")
    if "\r" in text:  # This search is much faster than the replacements.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")  # DOS ends a file with 0x1A.


def _detect_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, zero bytes or an XML declaration show, if any."""
    # The little-endian mark of UTF-32 starts with that of UTF-16, so it is tested first.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16, every second byte of Latin text is zero. The threshold is a rule of thumb.
    even_zeros, odd_zeros = data[0:400:2].count(0), data[1:400:2].count(0)
    if abs(even_zeros - odd_zeros) > len(data[:400]) // 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    declared = re.match(rb"""<\?xml[^>]*encoding=["']((?![Uu][Tt][Ff])[\w-]+)""", data)
    return declared[1].decode() if declared else None


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a temporary file for writing, and move it to `path` once the block has succeeded.

    So a failed write leaves an existing file as it was. If there is such a file, the temporary one
    is private to its owner while it is written, and gets the old file's permissions just before
    the move.
    """
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    old = os.stat(path) if os.path.exists(path) else None
    if old and not os.path.isfile(path):  # A pipe or a device is written to, and not replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    draft = target.with_name(f".gfi-{uuid.uuid4().hex}.partial")
    private_opener = partial(os.open, mode=old.st_mode & 0o600) if old else None
    try:
        with open(draft, "xb", opener=private_opener) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            # The user may not be in the old file's group, and Windows has no chown.
            with suppress(OSError, AttributeError):
                os.chown(draft, -1, old.st_gid)
            # If the group has changed, the new group must not get the rights of the old one.
            mask = 0o7777 if draft.stat().st_gid == old.st_gid else 0o707
            with suppress(OSError):  # Some file systems have no permissions.
                draft.chmod(old.st_mode & mask)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)

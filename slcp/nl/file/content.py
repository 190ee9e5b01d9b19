"""The bytes of a .nl file, and the names beside it."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from pathlib import Path

from slcp.nl.file.errors import ModelError, fault

MAX_BYTES = 2**31  # after decompression
TRUSTED_BYTES = 2**27  # an archive that unpacks to more is measured before any of it is kept
NAME_BYTES = 1000  # the most for a name, on average over its file
CHUNK = 2**20


def load(path: Path, limit: int | None = None) -> bytes:
    """The content of a file, unzipped and without a byte-order mark."""
    limit = min(limit or MAX_BYTES, MAX_BYTES)
    try:
        with path.open("rb") as file:
            _check_size(path, os.fstat(file.fileno()).st_size, limit)
            data = _joined(_chunks(path, file, limit))  # a pipe has no size
        if data.startswith(b"\x1f\x8b"):
            data = _unzipped(path, data, limit)
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return data.decode("utf-16", "replace").encode()
        return data.removeprefix(codecs.BOM_UTF8)
    except MemoryError:
        raise fault(path, "", "the file is too large for the memory") from None


def _check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise fault(path, "", f"the file exceeds the limit of {limit:,} bytes")


def _chunks(path: Path, file: io.BufferedIOBase, limit: int) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(CHUNK):
        size += len(chunk)
        _check_size(path, size, limit)
        yield chunk


def _joined(chunks: Iterator[bytes]) -> bytes:
    """Unlike `bytes.join`, this never holds two copies."""
    whole = io.BytesIO()
    whole.writelines(chunks)
    return whole.getvalue()


def _unzipped(path: Path, packed: bytes, limit: int) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as file:
            chunks, kept = _chunks(path, file, limit), io.BytesIO()
            for chunk in chunks:
                kept.write(chunk)
                if kept.tell() > TRUSTED_BYTES:
                    break
            else:
                return kept.getvalue()
            kept.close()
            sum(map(len, chunks))  # raises if there is too much
            file.seek(0)
            return _joined(_chunks(path, file, limit))
    except (OSError, EOFError, zlib.error) as error:
        raise fault(path, "", f"the gzip data are damaged ({error})") from None


def read_names(path: Path, suffix: str, counts: range) -> list[str]:
    """The names in stub.row or stub.col. A file of the wrong length belongs to another model."""
    stub = path.name.removesuffix(".gz").removesuffix(".nl")
    try:
        data = load(path.with_name(stub + suffix), CHUNK + NAME_BYTES * counts.stop).rstrip()
    except (OSError, ModelError):
        return []
    if max(data.count(b"\n"), data.count(b"\r")) >= counts.stop:
        return []
    lines = data.splitlines()
    return [line.decode(errors="replace").strip() for line in lines] if len(lines) in counts else []

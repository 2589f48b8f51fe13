"""The container: a ZIP of ``.npy`` arrays, one of which is a JSON manifest."""

import json
import math
import os
import secrets
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from lfops.runtime import memory

VERSION = 1  # of the file format
_FORMAT = "lfops"
_LARGEST_MANIFEST = 2**28  # bytes; JSON is parsed whole, so a larger one is taken for damage
_BEST_COMPRESSION = 1032
"""The limit of ZIP's deflate method. An archive that claims to hold more is damaged."""


def write(path: Path, manifest: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Either the whole new file appears at the path, or the old one stays."""
    text = json.dumps({"format": _FORMAT, "version": VERSION, **manifest}).encode()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: the folder {path.parent} does not exist")
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            np.savez(file, manifest=np.frombuffer(text, np.uint8), **arrays)  # type: ignore[arg-type]
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class _Unfit(ValueError):
    """The archive is sound, and is not one that this lfops can read."""


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """NumPy allocates what a header claims, so the claim is checked first."""
    with archive.open(member) as file:
        is_short = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_short else npy.read_array_header_2_0)(
            file
        )
        if dtype.hasobject or math.prod(shape) * dtype.itemsize != member.file_size - file.tell():
            raise ValueError(f"{member.filename} is not the plain array that it claims to be")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _contents(file: IO[bytes], path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with zipfile.ZipFile(file) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        size = sum(member.file_size for member in members.values())
        if size > _BEST_COMPRESSION * os.fstat(file.fileno()).st_size:
            raise ValueError("it claims to hold more than it can")
        if (name := archive.testzip()) is not None:  # Before anything is parsed or allocated.
            raise ValueError(f"{name} fails its checksum")
        first = members.pop("manifest", None)
        if first is None or first.file_size > _LARGEST_MANIFEST:
            raise _Unfit("it is damaged, or was not written by lfops.save")
        manifest = json.loads(_array(archive, first).tobytes())
        if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
            raise _Unfit("it was not written by lfops.save")
        if manifest.get("version") != VERSION:
            raise _Unfit(
                f"it has format version {manifest.get('version')}, and this lfops reads "
                f"version {VERSION}; upgrade to a newer lfops"
            )
        memory.require(size, f"Loading {path}", "Load it on a machine with more memory.")
        return manifest, {name: _array(archive, member) for name, member in members.items()}


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The manifest and the arrays. A file that opens and is no sound archive is a `ValueError`."""
    with path.open("rb") as file:
        try:
            return _contents(file, path)
        except (_Unfit, MemoryError):
            raise
        except Exception as error:  # The parsers of ZIP and of .npy fail in a dozen ways.
            raise ValueError(f"it is truncated, damaged or not an lfops file ({error})") from None

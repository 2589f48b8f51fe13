"""The container: a ZIP of ``.npy`` arrays, one of which is a JSON manifest."""

import json
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from lfops import memory

VERSION = 1
_FORMAT = "lfops"
_LARGEST_MANIFEST = 2**28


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


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The manifest and the arrays. Raises `ValueError` for anything but a sound archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {
                member.filename.removesuffix(".npy"): member for member in archive.infolist()
            }
            first = members.pop("manifest", None)
            if first is None or first.file_size > _LARGEST_MANIFEST:
                raise ValueError("it was not written by lfops.save")
            manifest = json.loads(_array(archive, first).tobytes())
            if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
                raise ValueError("it was not written by lfops.save")
            if manifest.get("version") != VERSION:
                raise ValueError(
                    f"it has format version {manifest.get('version')}, and this lfops reads "
                    f"version {VERSION}; upgrade to a newer lfops"
                )
            size = sum(member.file_size for member in members.values())
            memory.require(size, f"Loading {path}", "The file may be damaged.")
            return manifest, {name: _array(archive, member) for name, member in members.items()}
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise ValueError(f"it is truncated, damaged or not an lfops file ({error})") from None

"""Recognises a file by its content, and only then by its suffix, since files get renamed."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import PurePath
from typing import IO, Any

import numpy as np

from funnel_cli.errors import InputError
from funnel_cli.support.text import decode
from funnel_cli.trajectory.files.formats.arrow import open_arrow
from funnel_cli.trajectory.files.formats.delimited import NoNumbers, parse_table
from funnel_cli.trajectory.files.formats.documents import open_document
from funnel_cli.trajectory.files.formats.matlab import open_matlab
from funnel_cli.trajectory.files.formats.npy import SAVE_NUMBERS, read_npy
from funnel_cli.trajectory.files.formats.workbook import sheets
from funnel_cli.trajectory.files.tables import (
    KEEP_LESS,
    MAX_FILE_BYTES,
    Contents,
    Table,
    require_few,
)

_MAX_PACKING = 3  # archives inside one another
_MAX_MEMBERS = 200
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    "NumPy": rb"\x93NUMPY",
    "zip": rb"PK\x03\x04",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d1AY",
    "xz": rb"\xfd7zXZ",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Feather": rb"ARROW1\0|FEA1\0|\xff{4}",
    "MATLAB": rb".{124}(\x00\x01IM|\x01\x00MI)",
}
_INFLATERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_NOT_READ = {
    rb"version https://git-lfs": "only Git LFS's pointer to the file. Run `git lfs pull`",
    rb"\xd0\xcf\x11\xe0": "an xls or encrypted workbook. Save it as xlsx or CSV, with no password",
    rb"PK.{28}mimetypeapplication/vnd.oasis": "an OpenDocument file. Save it as xlsx or CSV",
    rb".{257}ustar[\0 ][0 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "not zip or gzip. Unpack it",
}
_BINARY = (".npy", ".npz", ".h5", ".hdf5", ".jld2", ".parquet", ".feather")


def _kind(name: str, head: bytes, suffix: str) -> str:
    for signature, advice in _NOT_READ.items():
        if re.match(signature, head, re.S):
            raise InputError(f"{name}: this is {advice}.")
    kind = next((k for k, s in _SIGNATURES.items() if re.match(s, head, re.S)), None)
    if kind:
        return kind
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "HDF5"
    if suffix == ".mat" and b"\0" in head[:4]:
        return "MATLAB"
    if suffix in (".pkl", ".pickle") or (head[:1] == b"\x80" and head[1:2] <= b"\x05"):
        raise InputError(
            f"{name}: this is a pickle, which is never loaded because it can run code. "
            f"{SAVE_NUMBERS}"
        )
    textual = b"\0" not in head and len(re.findall(rb"\d+", head)) > 3
    if (suffix in _BINARY and not textual) or head.startswith(b"MATLAB 5"):
        raise InputError(f"{name}: this is not a valid {suffix} file. Save or copy it again.")
    return "text"


@contextmanager
def _guarded(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name}: the file does not fit in memory. {KEEP_LESS}") from None
    except Exception as error:  # each library has its own dozen ways to say "damaged"
        raise InputError(
            f"{name}: the {kind} file is truncated or damaged. Save or copy it again."
        ) from error


def _refuse(error: InputError) -> np.ndarray:
    raise error


def _merged(parts: dict[str, Callable[[], Contents]]) -> Contents:
    """Sheets or members. One that cannot be read matters only if it is asked for."""
    found: Contents = {}
    for key, read in parts.items():
        try:
            contents = read()
        except InputError as error:
            if len(parts) == 1:
                raise
            contents = {} if isinstance(error, NoNumbers) else {"": partial(_refuse, error)}
        found |= {f"{key}/{inner}".rstrip("/"): entry for inner, entry in contents.items()}
    return found


@dataclass
class Opener:
    """Opens one file and whatever is packed in it, which can be read until the stack closes."""

    wanted: Sequence[str]  # the names by which a header is recognised
    stack: ExitStack
    inflated: int = 0
    members: int = 0

    def _charge(self, name: str, size: int) -> None:
        self.inflated += size
        if self.inflated > MAX_FILE_BYTES:
            raise InputError(
                f"{name}: unpacked, the file is larger than {MAX_FILE_BYTES >> 20} MiB, the "
                f"limit. {KEEP_LESS}"
            )

    def _table(self, name: str, text: str, delimiter: str = "") -> Contents:
        return {"": parse_table(text, name, self.wanted, delimiter)}

    def _member(self, name: str, archive: zipfile.ZipFile, member: str, depth: int) -> Contents:
        with _guarded(name, "zip"), archive.open(member) as stream:
            data = stream.read(MAX_FILE_BYTES)
        return self.open(f"{name}/{member}", io.BytesIO(data), PurePath(member), depth + 1)

    def _zip(self, name: str, stream: IO[bytes], path: PurePath, depth: int) -> Contents:
        archive = self.stack.enter_context(zipfile.ZipFile(stream))
        # Python inflates the other methods with no bound.
        if any(m.flag_bits & 1 or m.compress_type not in (0, 8) for m in archive.infolist()):
            raise InputError(f"{name}: this archive has a password or a rare method. Unpack it.")
        members = [m for m in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", m)]
        arrays = [m for m in members if m.endswith(".npy")]
        if arrays and (arrays == members or path.suffix.lower() == ".npz"):
            return {m[:-4]: partial(read_npy, name, partial(archive.open, m)) for m in arrays}
        self._charge(name, sum(member.file_size for member in archive.infolist()))
        if "[Content_Types].xml" in members:
            texts = sheets(name, stream, archive)
            names = {key: f'{name} (sheet "{key}")' if len(texts) > 1 else name for key in texts}
            return _merged({k: partial(self._table, names[k], t, "\t") for k, t in texts.items()})
        self.members += len(members)
        require_few(name, self.members, _MAX_MEMBERS, "members")
        members.sort(key=lambda member: not member.endswith(".pkl"))
        if members and members[0].endswith("/data.pkl"):  # PyTorch's, whose other parts are raw
            del members[1:]
        stems = [member.removesuffix(PurePath(member).suffix) for member in members]
        keys = stems if len(set(stems)) == len(stems) else members
        reads = (partial(self._member, name, archive, member, depth) for member in members)
        return _merged(dict(zip(keys, reads, strict=True)))

    def _read(
        self, kind: str, name: str, stream: IO[bytes], path: PurePath, depth: int
    ) -> Contents:
        if kind == "NumPy":
            return {"": partial(read_npy, name, lambda: nullcontext(stream))}
        if kind == "MATLAB":
            return open_matlab(name, stream)
        if kind == "HDF5":
            from funnel_cli.trajectory.files.formats.hdf5 import open_hdf5

            return open_hdf5(name, stream, self.stack)
        if kind == "zip":
            return self._zip(name, stream, path, depth)
        if kind in _INFLATERS:
            data = _INFLATERS[kind](stream).read(MAX_FILE_BYTES + 1)
            self._charge(name, len(data))
            return self.open(name, io.BytesIO(data), PurePath(path.stem), depth + 1)
        if stream.seek(0, 2) > MAX_FILE_BYTES:
            raise InputError(
                f"{name}: the file is larger than {MAX_FILE_BYTES >> 20} MiB. {KEEP_LESS}"
            )
        stream.seek(0)
        if kind != "text":
            return open_arrow(name, stream)
        text = decode(stream.read(), name)
        document = open_document(name, text, path.suffix.lower())
        return self._table(name, text) if document is None else document

    def open(self, name: str, stream: IO[bytes], path: PurePath, depth: int = 0) -> Contents:
        if depth > _MAX_PACKING:
            raise InputError(f"{name}: this is packed more than {_MAX_PACKING} times. Unpack it.")
        kind = _kind(name, stream.read(4104), path.suffix.lower())
        stream.seek(0)
        with _guarded(name, kind):
            contents = self._read(kind, name, stream, path, depth)
        # Two names of one array keep one reader, by which they are known to be the same.
        guarded = {
            id(entry): entry if isinstance(entry, Table) else _guarded(name, kind)(entry)
            for entry in contents.values()
        }
        return {key: guarded[id(entry)] for key, entry in contents.items()}

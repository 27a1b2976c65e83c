"""Writing files so that a failed or killed run leaves the previous one whole."""

import errno
import io
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from funnel_cli.errors import FunnelError, InputError, StorageError

PathLike = str | os.PathLike[str]

STORAGE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_PROBLEM_BYTES = 2**22  # more than the largest problem file that is read


def check_writable(path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Raises InputError unless `path` can be written and is no problem file, nor in `inputs`."""
    for source in inputs:
        if same_file(path, source):
            raise overwriting(path, f"the input {source}")
    if _is_problem_file(path):
        raise overwriting(path, "a problem file")
    with _explained(path):
        if not _is_stream(path):
            probe = _temporary_beside(_destination(path))
            try:
                probe.touch(exist_ok=False)
            finally:
                probe.unlink(missing_ok=True)


def overwriting(path: PathLike, what: str) -> InputError:
    return InputError(f"{path}: the output would overwrite {what}. Choose another name with -o.")


def write_failure(error: OSError, what: str, remedy: str = "") -> FunnelError:
    """The failure to raise: a full or failing disk is not the fault of the user's input."""
    cause = f"{what}: {error.strerror or error}."
    if error.errno in STORAGE_FAULTS:
        return StorageError(f"{cause} Make room on that disk, or use another.")
    return InputError(f"{cause} {remedy}".rstrip())


def beginning(path: PathLike, size: int) -> bytes:
    """The first bytes of an ordinary file, and none of anything else."""
    with suppress(OSError):
        if Path(path).is_file():
            with open(path, "rb") as file:
                return file.read(size)
    return b""


def _is_problem_file(path: PathLike) -> bool:
    """By its content, so under any name: YAML that has the keys `states` and `dynamics`."""
    content = beginning(path, _PROBLEM_BYTES)
    if b"dynamics" not in content.replace(b"\0", b""):  # UTF-16 has a zero beside each letter
        return False

    import yaml

    from funnel_cli.support.text import decode

    try:
        root = yaml.compose(decode(content, str(path)), yaml.SafeLoader)
    except (yaml.YAMLError, InputError, RecursionError):
        return False
    keys = [key.value for key, _ in root.value] if isinstance(root, yaml.MappingNode) else []
    return "states" in keys and "dynamics" in keys


@contextmanager
def atomic_write(path: PathLike) -> Iterator[io.BytesIO]:
    """Yields a binary buffer, whose content replaces `path` if the block ends normally.

    Nothing touches the disk until then, so even a killed process rarely leaves a temporary file.
    """
    buffer = io.BytesIO()
    yield buffer
    with _explained(path):
        if _is_stream(path):
            Path(path).write_bytes(buffer.getvalue())
        else:
            _replace(_destination(path), buffer.getvalue())


def write_text(path: PathLike, text: str) -> None:
    """Writes UTF-8 text atomically."""
    with atomic_write(path) as buffer:
        buffer.write(text.encode("utf-8", "replace"))


def _replace(target: Path, content: bytes) -> None:
    temporary = _temporary_beside(target)
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(OSError):  # a new file keeps the umask's permissions
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    """Makes the rename survive a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _destination(path: PathLike) -> Path:
    """The file to replace: a symbolic link is written through, and stays a link."""
    target = Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"{path}: the output is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(
            f"{path}: cannot write the output, because the folder {target.parent} does not exist. "
            "Create it, or choose another place."
        )
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"{path}: the output is read-only. Unprotect it, or choose another name.")
    return target


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".funnel-{secrets.token_hex(6)}.tmp")


def _is_stream(path: PathLike) -> bool:
    """Devices and pipes, such as /dev/null, must be written to and never replaced."""
    return Path(path).is_char_device() or Path(path).is_fifo()


def same_file(a: PathLike, b: PathLike) -> bool:
    try:
        return os.path.samefile(a, b)
    except OSError:
        return False


@contextmanager
def _explained(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        what = f"{path}: cannot write the output"
        raise write_failure(error, what, "Choose a place that is writable.") from error

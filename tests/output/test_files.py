import errno
import os
import stat
import threading

import pytest

from funnel_cli.errors import InputError, StorageError
from funnel_cli.support.files import atomic_write, check_writable, write_text


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "out").write_text("earlier")
    return tmp_path / "out"


def test_an_interrupted_write_leaves_the_earlier_file_and_no_other(earlier):
    with pytest.raises(KeyboardInterrupt), atomic_write(earlier) as buffer:
        buffer.write(b"half")
        raise KeyboardInterrupt
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_a_full_disk_leaves_the_earlier_file_and_no_other(earlier, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        write_text(earlier, "later")
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_permissions_are_those_of_an_ordinary_write(earlier):
    new = earlier.with_name("new")
    write_text(new, "x")
    assert new.stat().st_mode == earlier.stat().st_mode
    earlier.chmod(0o640)
    write_text(earlier, "later")
    assert stat.S_IMODE(earlier.stat().st_mode) == 0o640


def test_a_link_is_written_through(earlier):
    link = earlier.with_name("link")
    link.symlink_to(earlier)
    write_text(link, "later")
    assert link.is_symlink() and earlier.read_text() == "later"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    check_writable(pipe)
    write_text(pipe, "through")
    reader.join(10)
    assert pipe.is_fifo() and received == ["through"]


def test_checking_changes_nothing(earlier):
    check_writable(earlier)
    check_writable(earlier.with_name("n" * 255))
    assert list(earlier.parent.iterdir()) == [earlier] and earlier.read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        ("no/out", "does not exist"),
        ("out/x", "does not exist"),
        ("n" * 300, "too long"),
    ],
)
def test_unwritable_outputs_are_refused(earlier, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(earlier.parent / name)


def test_an_input_is_recognised_under_another_name(earlier):
    alias = earlier.with_name("alias")
    alias.symlink_to(earlier)
    with pytest.raises(InputError, match="overwrite the input"):
        check_writable(alias, inputs=[earlier.with_name("absent"), earlier])

import pytest

from funnel_cli.errors import InputError
from funnel_cli.support.text import decode

TEXT = "states: [θ, ω]\r\nname: café\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_byte_order_mark_names_the_encoding(encoding):
    assert decode(("\ufeff" + TEXT).encode(encoding), "f") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_is_recognised_without_a_mark(encoding):
    assert decode(TEXT.encode(encoding), "f") == TEXT


def test_western_code_page():
    assert decode("größe [°],µ\n".encode("cp1252"), "f") == "größe [°],µ\n"


def test_other_code_pages_keep_their_ascii_and_invent_no_letters():
    text = decode("# скорость\nv: 1\n".encode("cp1251"), "f")
    assert text.replace("\ufffd", "") == "# \nv: 1\n"


def test_one_stray_byte_does_not_spoil_the_rest():
    assert decode("θ # caf".encode() + b"\xe9", "f") == "θ # caf\ufffd"


@pytest.mark.parametrize("data", [b"a\nb\x00\x01\x02 binary", "a\nb".encode("utf-16")[:-1]])
def test_binary_and_truncated_data_are_refused_with_their_line(data):
    with pytest.raises(InputError, match=r"^f:2: .*UTF-8"):
        decode(data, "f")

import pytest

from crejax._encoding import decoded, encoding_of, wide_encoding

TEXT = "Länge [µm] = 1.5\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_unicode_is_recognised_with_or_without_a_mark(encoding, mark):
    data = (mark + TEXT).encode(encoding)
    assert (decoded(data), encoding_of(data)) == ((TEXT, None), encoding)


def test_a_code_page_is_a_guess():
    assert decoded(TEXT.encode("cp1252")) == (TEXT, "cp1252")
    assert decoded("Długość = 1".encode("cp1250")) == ("Długość = 1", "cp1250")


def test_padding_with_zeros_is_no_wide_encoding():
    assert wide_encoding(b"steel\0\0\0\0\0,1.5\n" * 9) is None

"""Tell a text file's encoding from its start."""

import re

# By a byte-order mark, or else by the NULs that go with ASCII characters.
_WIDE = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"([^\0]\0){4}": "utf-16-le",
    rb"(\0[^\0]){4}": "utf-16-be",
}


def wide_encoding(head: bytes) -> str | None:
    """None if it is neither UTF-16 nor UTF-32."""
    return next((encoding for mark, encoding in _WIDE.items() if re.match(mark, head)), None)

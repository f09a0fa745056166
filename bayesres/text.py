"""Text from users' files, made safe to show."""

import re

# Control characters other than tab and line feed, and those that reorder text on the screen.
_ACTIVE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    r"""The text with each character that a terminal would act on spelt out, as in ``\x1b``."""
    return _ACTIVE.sub(lambda found: ascii(found[0])[1:-1], text)

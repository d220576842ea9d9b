"""Users' text, made safe to show."""


def printable(text: object) -> str:
    """The text with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(
        char if char.isprintable() or char == "\n" else char.encode("unicode_escape").decode()
        for char in str(text)
    )

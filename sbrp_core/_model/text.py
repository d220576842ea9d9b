"""Users' text, made safe to show."""


def one_line(text: object) -> str:
    """The text with control characters spelt out, so that it cannot drive a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def printable(text: object) -> str:
    """The same, but with its line breaks."""
    return "\n".join(map(one_line, str(text).split("\n")))

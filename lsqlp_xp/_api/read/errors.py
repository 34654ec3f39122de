"""What the parsers raise, and how a message shows the file's text."""

# Enough to recognise a name or a line.
_QUOTED_LENGTH = 40


class FormatError(ValueError):
    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = line


def unsupported(what: str, line: int = 0) -> FormatError:
    return FormatError(
        f"the model has {what}; only linear constraints and a linear or quadratic objective are supported",
        line,
    )


def quoted(text: str) -> str:
    """Text from a file, short and with its control characters escaped. Messages show it in no other way."""
    return repr(text if len(text) <= _QUOTED_LENGTH else f"{text[:_QUOTED_LENGTH]}...")

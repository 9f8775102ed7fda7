"""The errors that reach a user as one line."""


class KholaError(Exception):
    """A failure whose message names the cause."""

    exit_status = 1


class InputError(KholaError):
    """Bad input. The message names the file or key, the fault and the remedy."""

    exit_status = 2


class NoData(KholaError):
    """A good question that the store cannot answer."""


def one_line(error: BaseException | str) -> str:
    """Flatten an error's text, for a log line or a terminal."""
    text = " ".join(str(error).split()) or type(error).__name__
    return "".join(char if char.isprintable() else "?" for char in text)

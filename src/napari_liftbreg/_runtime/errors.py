"""Errors as one line for people."""


def one_line(error: BaseException) -> str:
    """An error for people. Ours name their cause; others need their kind said."""
    text = " ".join(str(error).split())
    if isinstance(error, ValueError | TypeError | OSError) and text:
        return text
    if isinstance(error, MemoryError):
        return f"Memory ran out. Try a smaller region, or fewer labels. {text}".strip()
    return f"{type(error).__name__}: {text}"

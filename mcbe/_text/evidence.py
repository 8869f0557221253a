"""The rule of every reader: decide on evidence, or say so.

Each decision is certain from the file, or given by an option, or an assumption. An assumption that
could change the result is a warning, which travels with that result. All have the one form below.
"""


def assumption(evidence: str, taken: str, remedy: str) -> str:
    """A warning: what the file shows, what was made of that, and how the user can settle it."""
    return f"{evidence}, so {taken}; {remedy}"


def quoted(name: str) -> str:
    """A name as the file has it. `repr` would double the backslashes of LaTeX."""
    return f"'{name}'"

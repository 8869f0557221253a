"""How results look in a notebook."""

from html import escape
from typing import Any, ClassVar


class Shown:
    """Gives a result an HTML form: a table of the attributes in `_shown`, and its warnings."""

    _shown: ClassVar[tuple[str, ...]] = ()

    def _repr_html_(self) -> str:
        rows = [
            f'<tr><th style="text-align:left">{name}</th>'
            f'<td style="text-align:left">{_cell(value)}</td></tr>'
            for name in self._shown
            if (value := getattr(self, name)) is not None
        ]
        warnings = "".join(f"<li>⚠ {escape(text)}</li>" for text in getattr(self, "warnings", ()))
        table = f"<table><caption>{type(self).__name__}</caption>{''.join(rows)}</table>"
        return f"<div>{table}<ul>{warnings}</ul></div>" if warnings else f"<div>{table}</div>"


def _cell(value: Any, digits: int = 6) -> str:
    if isinstance(value, dict):
        return "<br>".join(f"{escape(str(key))}: {_cell(entry)}" for key, entry in value.items())
    if hasattr(value, "_asdict"):
        return ", ".join(f"{key} {_cell(entry, 4)}" for key, entry in value._asdict().items())
    return f"{value:.{digits}g}" if isinstance(value, float) else escape(str(value))

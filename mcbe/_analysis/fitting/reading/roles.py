"""The role of each column of a text table.

The errors are known by their titles, and the axes are found among the other columns. What is left
are the values. Each error then goes to one value, and each value with errors is a variable.
"""

from collections.abc import Iterator

import numpy as np

from mcbe._analysis.fitting.reading.axis_columns import find_axes
from mcbe._analysis.fitting.reading.columns import Column, titles_of, without
from mcbe._analysis.fitting.reading.error_columns import find_errors, owners, paired
from mcbe._analysis.fitting.reading.titles import Quantity
from mcbe._analysis.fitting.reading.variables import Error, Variable
from mcbe._support.checks import some_of
from mcbe._text.evidence import assumption


def variables_of(columns: list[Column]) -> Iterator[Variable]:
    """One for each column of values that has errors."""
    errors = find_errors(columns)
    if len(columns) - len(errors) < 2:
        raise ValueError(f"it needs columns for Q and for a value, but has {titles_of(columns)}")
    axes, of_axes = find_axes(without(columns, errors), errors)
    rest = without(columns, errors + of_axes)
    values = [column for column in rest if column.has_numbers]
    if not values:
        raise ValueError(f"no column holds a measured value, among {titles_of(columns)}")
    doubts: list[str] = []
    errors = without(errors, of_axes) if errors else _unnamed_error(values, columns, doubts)
    values = without(values, errors)
    owner = owners(errors, values)
    measured = [column for column in values if column in owner.values()] or values[:1]
    unused = without(rest, measured + errors)
    doubts += _without_numbers(unused, errors)
    spare = [Error(c.title.text, np.abs(c.values)) for c in unused if c.has_numbers]
    for column in measured:
        value = column.numbers()
        own, more = paired([e for e in errors if owner[e] is column and any(e.cells)], value)
        yield Variable(column.title.text, axes, value, own, spare=spare, doubts=doubts + more)


def _unnamed_error(values: list[Column], columns: list[Column], doubts: list[str]) -> list[Column]:
    """Where no column is named as an error, the second of just two values is taken for it."""
    if len(values) == 2:
        if (title := values[1].title).quantity is not Quantity.NAMELESS:
            evidence = f"no column is named as an error, among {titles_of(columns)}"
            doubts.append(
                assumption(
                    evidence,
                    f"'{title.text}' is taken for it",
                    "if it is one standard deviation, and no variance or weight, name it 'error'",
                )
            )
        return values[1:]
    if all(column.title.quantity is Quantity.NAMELESS for column in columns):
        raise ValueError(
            f"its {len(columns)} columns have no names, and are neither Q, value, error nor "
            "lower edge, upper edge, value, error; name them in a first line, as in 'Q C dQ dC'"
        )
    return []


def _without_numbers(unused: list[Column], errors: list[Column]) -> list[str]:
    names = [column.title.text for column in unused if not column.has_numbers]
    names += [f"{error.title.text} (empty)" for error in errors if not any(error.cells)]
    return [f"these columns hold no numbers, and were not used: {some_of(names)}"] if names else []

"""Any table as CSV, Markdown or LaTeX. Text is escaped, so that it stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from edjax.io.files import check_destination, write_atomically, write_csv
from edjax.io.messages import StrPath
from edjax.report.terminal import printable

TABLE_SUFFIXES = (".csv", ".md", ".tex")

Rows = Iterable[Sequence[object]]

# A bare underscore inside a word is no emphasis, and settings' names are full of them.
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|~$&]|(?<![^\W_])_|_(?![^\W_])")
_LATEX_ESCAPES = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {letter: "{" + letter + "}" for letter in "[]*"}  # these would join the \\ before them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def save_table(path: StrPath, header: Sequence[str], rows: Rows, *, text: int = 1) -> None:
    """Write a table atomically, in the format that the path's suffix names.

    A cell is text, a number, or None for an empty one. CSV keeps every digit of a number; the
    other two show it as `cell_text` does, and set the first `text` columns left.
    """
    check_destination(path, TABLE_SUFFIXES)
    match Path(path).suffix.lower():
        case ".csv":
            write_csv(path, header, ([_finite(cell) for cell in row] for row in rows))
        case ".md":
            write_atomically(path, markdown(header, rows, text=text))
        case _:
            write_atomically(path, latex(header, rows, text=text))


def markdown(header: Sequence[str], rows: Rows, *, text: int = 1) -> str:
    """A pipe table, with its first `text` columns set left and the rest right."""

    def line(cells: Iterable[object]) -> str:
        escaped = (_MARKDOWN_SPECIAL.sub(r"\\\g<0>", cell_text(cell)) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    rule = "".join("|---" if place < text else "|--:" for place in range(len(header)))
    return f"{line(header)}{rule}|\n{''.join(map(line, rows))}"


def latex(header: Sequence[str], rows: Rows, *, text: int = 1) -> str:
    """A `tabular` that needs no package, with its first `text` columns set left."""

    def line(cells: Iterable[object]) -> str:
        return " & ".join(cell_text(cell).translate(_LATEX_ESCAPES) for cell in cells) + " \\\\\n"

    sides = "".join("l" if place < text else "r" for place in range(len(header)))
    parts = (f"\\begin{{tabular}}{{{sides}}}\n", line(header), "".join(map(line, rows)))
    return "\\hline\n".join([*parts, "\\end{tabular}\n"])


def cell_text(cell: object) -> str:
    """A cell as people read it: four decimals, or four digits of a number that those would hide."""
    cell = _finite(cell)
    if cell is None:
        return ""
    if isinstance(cell, float):
        return f"{cell:z,.4f}" if cell == 0 or 0.01 <= abs(cell) < 1e12 else f"{cell:.3e}"
    return f"{cell:,}" if type(cell) is int else printable(str(cell))


def _finite(cell: object) -> object:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell

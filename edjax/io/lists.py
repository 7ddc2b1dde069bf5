"""Lists of numbers: a dispatch, or a series such as a year of hourly demands."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from edjax.errors import InputError
from edjax.io.files import read_bytes, unguarded
from edjax.io.grid import Grid, Row, is_count, split
from edjax.io.headers import Header, read_header
from edjax.io.messages import StrPath, about, listed, note, quoted
from edjax.io.numerals import decimal_mark, is_number, parse
from edjax.io.stored import format_of, parse_json
from edjax.io.text import decode
from edjax.io.workbook import is_workbook, read_sheet
from edjax.problem import Problem, checks

_OUTPUT = "(?:power)?output|dispatch|p|pg|pi|power|generation|[kmg]w|value"
_DEMAND = "(?:total|system)?(?:demand|load)|pd|[kmg]w|value"
_TIME = "hours?|hr|h|t|time|timestamp|date|datetime|day|month|year|period|step|interval|minute"
_SUMMARY = r"(?:total|sum|loss|losses|cost|demand)\b.*"


def read_numbers(path: StrPath) -> np.ndarray:
    """One column or row of numbers, perhaps under a header and beside a column of times."""
    with about(path):
        content = _content(path)
        if not isinstance(content, Grid):
            return _json_numbers(content)
        return _column(_upright(content), _DEMAND)[1]


def read_dispatch(path: StrPath, problem: Problem) -> np.ndarray:
    """MW for each unit in the problem's order, from a list, a table or a saved result."""
    names = problem.layout.names
    with about(path):
        content = _content(path)
        if not isinstance(content, Grid):
            labels, outputs = _json_dispatch(content)
        elif _is_bare_list(content, len(names)):
            cells = [Row(row.place, [cell]) for row in content.rows for cell in row.filled]
            labels, outputs = _column(Grid(cells, content.separator), _OUTPUT)
        else:
            labels, outputs = _column(_upright(content, names), _OUTPUT, names)
        if labels and (order := _order(labels, names)):
            return outputs[order]
        if len(outputs) != len(names):
            raise InputError(f"It has {len(outputs):,} outputs for {len(names):,} units.")
        if labels:
            note("The dispatch does not use the system's unit names, so it was read in order.")
        return outputs


def _content(path: StrPath) -> Any:
    """A grid, or a JSON value."""
    data = read_bytes(path)
    if is_workbook(data):
        return read_sheet(data)
    text = decode(data)
    if text.lstrip().startswith("{"):
        return parse_json(text)
    # A list as JSON, NumPy or MATLAB prints it.
    listing = re.fullmatch(r"\s*+(?:\w+\s*=\s*+|array\()?\[(.*)\][)';\s]*", text, re.DOTALL)
    if not listing:
        return _decimal_commas_rejoined(split(text))
    items = re.split(r"[\s,;]+", listing[1].strip(", \n"))
    return Grid([Row(f"item {i}", [x.strip('"')]) for i, x in enumerate(items, 1)], ",")


def _decimal_commas_rejoined(grid: Grid) -> Grid:
    """One column of numbers like 850,5 looks like two columns; put them together again."""
    body = [row for row in grid.rows if row.has_numbers]
    header = [row for row in grid.rows if not row.has_numbers][-1:]
    if grid.separator != "," or len(body) < 2 or any(len(row.cells) > 1 for row in header):
        return grid
    firsts = [row.cells[0] for row in body]
    counted = is_count(firsts) and all(len(row.cells) == 2 for row in body)
    if counted or not all(is_number(",".join(row.cells)) for row in body):
        return grid
    if any(len(row.cells) > 1 for row in body):
        note("Read the commas as part of the numbers, one number a line.")
    return Grid([Row(row.place, [",".join(row.cells)]) for row in grid.rows], "\t")


def _is_bare_list(grid: Grid, size: int) -> bool:
    """Whether the grid is just the outputs, however they are spread over lines."""
    cells = [cell for row in grid.rows for cell in row.filled]
    indexed = len(grid.rows) > 1 and is_count([row.cells[0] for row in grid.rows])
    return len(cells) == size and all(map(is_number, cells)) and not indexed


def _upright(grid: Grid, names: Sequence[str] = ()) -> Grid:
    """The grid with the list running downwards."""
    counts = [count for row in grid.rows if (count := sum(map(is_number, row.cells)))]
    if not counts:
        raise InputError("It holds no numbers.")
    named_across = len(names) > 1 and any(set(names) <= set(row.cells) for row in grid.rows[:5])
    counted_across = len(counts) == 2 < counts[0] and any(
        is_count([cell for cell in row.cells if is_number(cell)]) and row.has_numbers
        for row in grid.rows[:-1]
    )
    if named_across or counted_across or (len(counts) == 1 < counts[0] and len(names) != 1):
        width = max(counts)
        return Grid(
            [row for row in grid.rows if len(row.cells) >= width], grid.separator
        ).transposed()
    return grid


def _column(grid: Grid, wanted: str, names: Sequence[str] = ()) -> tuple[list[str], np.ndarray]:
    """The labels, if there are any, and the numbers in the one column that holds the list."""
    headers, rows = _header_and_rows(grid, names)
    columns = [[row.at(index) for row in rows] for index in range(len(headers))]
    numeric = [i for i, cells in enumerate(columns) if any(map(is_number, cells))]
    chosen = [i for i in numeric if re.fullmatch(wanted, headers[i].name)]
    if len(chosen) != 1 and len(numeric) > 1:
        chosen = [i for i in numeric if not _is_label(headers[i], columns[i], names, i == 0)]
    elif len(chosen) != 1:
        chosen = numeric
    if len(chosen) != 1:
        example = "output" if names else "demand"
        raise InputError(
            f"It has {len(numeric)} columns of numbers. Keep one, or head it {example!r}."
        )
    index, header = chosen[0], headers[chosen[0]]
    if header.field == "unit" or (names and header.field not in (None, "p0")):
        raise InputError(f"It holds no outputs, only {quoted(header.text)}.")
    mark = decimal_mark(columns[index], grid.separator)
    values = []
    for row, cell in zip(rows, columns[index], strict=True):
        if (value := parse(cell, mark)) is None:
            found = quoted(cell) if cell else "an empty cell"
            raise InputError(f"{row.place.capitalize()} has {found} where a number should be.")
        if grid.separator == "," and any(row.cells[len(headers) :]):
            raise InputError(f"{row.place.capitalize()} has more cells than there are columns.")
        values.append(checks.number(f"The number in {row.place}", value))
    unit = header.unit or (header.name if header.name in ("kw", "gw") else "")
    scale = header._replace(unit=unit).scale("output") if re.search("[kg]w|p.?u", unit) else 1
    if scale != 1:
        note(f"Multiplied {quoted(header.text)} by {scale:g}, to be in MW.")
    others = [
        [unguarded(cell) for cell in cells]
        for i, cells in enumerate(columns)
        if i != index
        and any(cells)
        and (i not in numeric or _is_label(headers[i], cells, names, i == 0))
    ]
    labels = max(others, key=lambda cells: len(set(cells) & set(names)), default=[])
    return labels, np.array(values) * scale


def _header_and_rows(grid: Grid, names: Sequence[str]) -> tuple[list[Header], list[Row]]:
    rows = [row for row in grid.rows if not row.is_comment or row.cells[0] in names]
    # A mistyped or missing first number must not pass for a header.
    numberlike = re.compile(r"[-+]?[\d.][^\s]*|nan|n/?a|null|none|-?inf", re.IGNORECASE)
    known = set(names)
    is_data = (
        row.has_numbers
        or numberlike.fullmatch(row.cells[-1] or row.filled[0])
        or row.cells[0] in known
        for row in rows
    )
    start = next((index for index, found in enumerate(is_data) if found), len(rows))
    # A title such as "Load in 2024" splits into words and a number.
    while start + 1 < len(rows) and not rows[start + 1].has_numbers and _is_header(rows[start + 1]):
        start += 2
    body = [
        row
        for row in rows[start:]
        if row.cells[0] in known
        or not re.fullmatch(_SUMMARY, row.cells[0], re.IGNORECASE)
        or len(rows) == start + 1
    ]
    if not body:
        raise InputError("It holds no numbers.")
    top = rows[start - 1] if start else Row("", [])
    width = max(len(row.cells) for row in body)
    if len(top.cells) > 1 and grid.separator == ",":
        width = len(top.cells)
    elif grid.separator == " " and len(top.cells) != width:
        top = Row("", [""] * (width - 1) + top.cells[-1:])
    checks.at_most("The table", width, 1000, "columns")
    return [read_header(top.at(index)) for index in range(width)], body


def _is_header(row: Row) -> bool:
    spellings = f"{_OUTPUT}|{_DEMAND}"
    return any(re.fullmatch(spellings, read_header(cell).name) for cell in row.filled[:100])


def _is_label(header: Header, cells: list[str], names: Sequence[str], first: bool) -> bool:
    """Whether a column of numbers only tells units or times apart."""
    if header.field == "unit" or re.fullmatch(_TIME, header.name):
        return True
    return first and (is_count(cells) or sorted(cells) == sorted(names))


def _order(labels: list[str], names: Sequence[str]) -> list[int] | None:
    """Where each unit stands among the labels; None if the labels are not the units' names."""
    spellings: tuple[Callable[[str], str], ...] = (
        str,
        lambda name: name.casefold().replace(" ", ""),
        lambda name: re.sub(r"^\D*0*(?=\d+$)", "", name),  # P2 and G02 are both unit 2
    )
    for spelling in spellings:
        places = {spelling(label): index for index, label in enumerate(labels)}
        if len(labels) == len(places) and sorted(places) == sorted(map(spelling, names)):
            return [places[spelling(name)] for name in names]
    given, known = set(labels), set(names)
    if not given & known or (is_count(labels) and len(labels) == len(names)):
        return None
    if strange := [label for label in labels if label not in known]:
        raise InputError(f"The system has no unit named {listed(strange)}.")
    if missing := [name for name in names if name not in given]:
        raise InputError(f"It has no output for {listed(missing)}.")
    raise InputError("It gives a unit more than one output.")


def _json_dispatch(stored: dict[str, Any]) -> tuple[list[str], np.ndarray]:
    if "format" in stored:
        format_of(stored)
    if "format" not in stored and "dispatch" not in stored:
        return list(stored), _json_numbers(list(stored.values()))
    if stored.get("dispatch") is None:
        raise InputError("It holds no dispatch.")
    if isinstance(stored["dispatch"], dict):
        return list(stored["dispatch"]), _json_numbers(list(stored["dispatch"].values()))
    outputs, units = _json_numbers(stored["dispatch"]), stored.get("units")
    named = isinstance(units, list) and len(units) == len(outputs)
    return [str(name) for name in units or ()] if named else [], outputs


def _json_numbers(values: Any) -> np.ndarray:
    if not isinstance(values, list):
        raise InputError("This JSON is not a list of numbers.")
    for index, value in enumerate(values, 1):
        if type(value) not in (int, float):
            raise InputError(f"Item {index} is {quoted(value)}, which is not a number.")
    return np.array([checks.number(f"Item {i}", value) for i, value in enumerate(values, 1)])

"""Edge lists: one link to a row, separated by commas, semicolons, tabs or spaces."""

import ast
import re
from typing import NamedTuple

from topologies._builder import Draft, some
from topologies.errors import InputError
from topologies.fields import shown
from topologies.model import Topology
from topologies.names import fold
from topologies.readers import tables
from topologies.readers.attributes import ForeignGraph, is_blank, meaning, split_unit
from topologies.readers.tables import Row

_MOST_TITLE_ROWS = 20
_END_NAMES = (
    ("source", "target"), ("source", "destination"), ("source", "dest"), ("source", "sink"),
    ("src", "dst"), ("src", "dest"), ("src", "tgt"), ("from", "to"), ("origin", "destination"),
    ("start", "end"), ("tail", "head"), ("a", "b"), ("a", "z"), ("u", "v"), ("1", "2"),
    ("origem", "destino"), ("origen", "destino"), ("origine", "destination"),
    ("origine", "destinazione"), ("quelle", "ziel"), ("von", "nach"),
)  # fmt: skip
_NOUN = "(?:node|site|city|switch|router|endpoint|end|vertex|id|name)"
_END = re.compile(rf"{_NOUN}?(.+?){_NOUN}{{0,2}}")
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,\s']*(?:[eE][-+]?\d+)?\s*(?:km|ms|mi|m)?")
_TITLE_WORDS = ("network", "topology", "backbone", "graph", "links", "edges", "list")
_UNNAMED = "the third column"


class _Layout(NamedTuple):
    """Where the links begin, which columns hold their ends, and the header's names if any."""

    start: int
    ends: tuple[int, int] = (0, 1)
    names: list[str] | None = None


def _is_number(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell[:100]) is not None


def _end_columns(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the two ends, if these cells could be a header that names them."""
    if len(cells) > 1000 or any(_is_number(cell) or cell.startswith("{") for cell in cells):
        return None
    columns: dict[str, int] = {}
    for column, cell in enumerate(cells):
        if found := _END.fullmatch(fold(cell[:100])):
            columns.setdefault(found[1], column)
    return next(((columns[a], columns[b]) for a, b in _END_NAMES if {a, b} <= set(columns)), None)


def _names_in(rows: list[Row], ends: tuple[int, int] = (0, 1)) -> set[str]:
    return {row.cells[end] for row in rows for end in ends if end < len(row.cells)}


def _is_header(rows: list[Row], place: int, ends: tuple[int, int]) -> bool:
    """Tells the header `a,b` from a link between nodes that are called a and b."""
    cells = rows[place].cells
    if any(meaning(cell) for cell in cells):
        return True
    nodes = _names_in([row for row in rows[place + 1 :] if row.cells != cells], ends)
    if nodes & _names_in([rows[place]], ends) or (place and not nodes):
        return False
    first = cells[ends[0]]
    if fold(first) in ("source", "from", "src"):
        return True
    if nodes & _names_in([row for row in rows[:place] if len(row.cells) > 1], ends):
        return False
    if any(not is_blank(cell) for cell in cells[2:]):
        return True
    # `A,B` above `C,D`, or `node1,node2` above `node3,node4`, is one of a series.
    return not all(len(node) == len(first) and _shape(node) == _shape(first) for node in nodes)


def _shape(name: str) -> list[tuple[bool, bool]]:
    return [(letter.isupper(), letter.isdigit()) for letter in name]


def _commented_header(text: str, rows: list[Row], separator: str) -> _Layout | None:
    """A header such as `# source target km` in the comments above the first row."""
    for line in reversed(text.split("\n", rows[0].line)[: rows[0].line - 1][-_MOST_TITLE_ROWS:]):
        for used in (separator, tables.WHITESPACE):
            cells = [c.strip() for c in next(tables.split([line.lstrip("#%/ \t")[:2000]], used))]
            ends = _end_columns(cells)
            if ends and max(ends) < 3 and len(cells) == max(len(row.cells) for row in rows):
                return _Layout(0, ends, cells)
    return None


def _is_title(row: Row, below: list[Row]) -> bool:
    """Whether a row at the top is unlike the links below it, and no part of their network."""
    cells = [cell for cell in row.cells if cell]
    if not below or len(cells) < 2:
        return bool(below)
    width = len(below[-1].cells)
    if len(cells) == 2 < width and cells[0].isdecimal() and cells[1] == str(len(below)):
        return all(len(other.cells) == width for other in below)  # counts of nodes and links
    nodes = _names_in(below)
    if nodes & set(row.cells[:2]):
        return False
    if nodes & set(cells[:-1]) and _is_number(cells[-1]) and width > 2:
        return False  # `New York Boston 300` is a link that lacks its quotes
    if all(map(_is_number, nodes)) and not any(map(_is_number, cells[:2])):
        return len(below) > 1
    if len(cells) == 2:
        if cells[1].casefold() in _TITLE_WORDS:
            return True
        return len(below) > 1 and all(len(other.cells) > 2 for other in below)
    return not _is_number(cells[2]) and not cells[2].startswith("{") and not is_blank(cells[2])


def _is_matrix(rows: list[Row]) -> bool:
    """Whether the rows and the columns are headed by the same three or more nodes."""
    body = rows[1:]
    return (
        len(body) > 2
        and rows[0].cells[-len(body) :] == [row.cells[0] for row in body]
        and all(is_blank(cell) or _is_number(cell) for row in body for cell in row.cells[1:])
    )


def _layout(text: str, rows: list[Row], separator: str, draft: Draft) -> _Layout:
    notes = draft.notes
    if _is_matrix(rows):
        raise InputError(
            f"{draft.at(rows[0].line)}: this is an adjacency matrix; "
            "write one link to a row, such as `A,B,80`"
        )
    for place, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if (ends := _end_columns(row.cells)) and _is_header(rows, place, ends):
            # A title such as `Links from A to B` may stand above the real header.
            following = rows[place + 1].cells if place + 1 < len(rows) else []
            if following != row.cells and _end_columns(following) and any(map(meaning, following)):
                continue
            notes += [_skipped(title) for title in rows[:place]]
            return _Layout(place + 1, ends, row.cells)
    top = rows[0].cells
    if len(top) > 1 and meaning(top[1]) and any(map(_is_number, _names_in(rows[1:], (1, 1)))):
        raise InputError(
            f"{draft.at(rows[0].line)}: the header has no pair of ends; "
            "name two columns source and target"
        )
    if commented := _commented_header(text, rows, separator):
        return commented
    start = 0
    while start < _MOST_TITLE_ROWS and _is_title(rows[start], rows[start + 1 :]):
        start += 1
    names = rows[start - 1].cells if start else []
    if len(names) > 2 and any(map(meaning, names[2:])) and not any(map(meaning, names[:2])):
        notes += [_skipped(title) for title in rows[: start - 1]]
        notes.append(f"read the columns {shown(names[0])} and {shown(names[1])} as a link's ends")
        return _Layout(start, names=names)
    notes += [_skipped(title) for title in rows[:start]]
    first, *rest = rows[start:]
    if len(first.cells) == 2 and rest and _names_in(rest).isdisjoint(first.cells):
        notes.append(
            f"read line {first.line}, {shown(separator.join(first.cells))}, as a link that touches "
            "no other; if it is a title or a header, begin it with #"
        )
    return _Layout(start)


def _skipped(row: Row) -> str:
    return f"skipped line {row.line}, {shown(' '.join(row.cells).strip())}, as a title"


def _lost_to_comments(text: str, separator: str, nodes: set[str]) -> list[str]:
    """A note if a node's name, such as `#2`, turns the rows that it begins into comments."""
    doubtful = {node for node in nodes if tables.is_comment(node)}
    starts = (line.strip().partition(separator)[0].strip() for line in text.split("\n"))
    lines = [str(number) for number, start in enumerate(starts, 1) if start in doubtful]
    if not lines:
        return []
    return [f"skipped as comments the lines that begin with a node's name: {some(lines)}; quote it"]


def _value_columns(layout: _Layout, where: str, notes: list[str]) -> dict[int, str]:
    if layout.names is None:
        return {2: _UNNAMED}
    others = {c: name for c, name in enumerate(layout.names) if c not in layout.ends and name}
    if ignored := [name for name in others.values() if not meaning(name)]:
        notes.append(f"ignored the columns {some(ignored, 8)}")
    used = {column: name for column, name in others.items() if meaning(name)}
    if len({fold(name) for name in used.values()}) < len(used):
        raise InputError(f"{where}: the header names a column twice; remove one")
    return used


def _python_attributes(cell: str, where: str) -> dict[str, object]:
    """The dictionary that networkx's write_edgelist puts after the ends."""
    try:
        # NumPy 2 prints its scalars as calls.
        found = ast.literal_eval(re.sub(r"\bnp\.\w+\(", "(", cell[:10_000]))
        return {str(key): value for key, value in found.items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise InputError(
            f"{where}: cannot read {shown(cell)}; write attributes as {{'km': 80}}"
        ) from None


def _check_row(row: Row, layout: _Layout, separator: str, where: str) -> None:
    cells = row.cells
    if any(end >= len(cells) or not cells[end] for end in layout.ends):
        raise InputError(
            f"{where}: {shown(separator.join(cells))} is not a link; "
            "give two nodes, separated as in the other rows, or begin the line with #"
        )
    if any("\n" in cells[end] for end in layout.ends):
        raise InputError(f"{where}: a name runs on to the next line; close its quote")
    width = len(layout.names) if layout.names else 3
    stray = not layout.names and len(cells) == 3 and not is_blank(cells[2])
    if len(cells) > width or (stray and not _is_number(cells[2]) and cells[2][0] != "{"):
        wanted = f"the header's {width} columns" if layout.names else "two nodes and a number"
        holding = "spaces" if separator == tables.WHITESPACE else repr(separator)
        raise InputError(
            f"{where}: {shown(separator.join(cells))} does not fit {wanted}; quote values that "
            f"hold {holding}, and name every column in a header such as a,b,km,weight"
        )


def read(text: str, source: str) -> Topology:
    separator = tables.separator_of(text)
    rows = tables.rows_of(text, separator, source)
    if not rows:
        raise InputError(f"{source} holds no links; write one to a line, such as `A,B`")
    graph = ForeignGraph(source)
    notes = graph.draft.notes
    layout = _layout(text, rows, separator, graph.draft)
    columns = _value_columns(layout, graph.draft.at(rows[max(0, layout.start - 1)].line), notes)
    rows = [row for row in rows[layout.start :] if row.cells != layout.names]
    notes += _lost_to_comments(text, separator, _names_in(rows, layout.ends))

    def quantities(row: Row) -> dict[str, tuple[str, str]]:
        return {
            name: split_unit(row.cells[column], (meaning(name) or ["km"])[0])
            for column, name in columns.items()
            if column < len(row.cells) and not is_blank(row.cells[column])
        }

    values = [quantities(row) for row in rows]
    written = (number for row in values for number, _ in row.values() if _is_number(number))
    numbers = tables.Numbers(written, separator, notes)
    for row, found in zip(rows, values, strict=True):
        where = graph.draft.at(row.line)
        _check_row(row, layout, separator, where)
        attributes: dict[str, object]
        if _UNNAMED in found and row.cells[2].startswith("{"):
            attributes = _python_attributes(row.cells[2], where)
        else:
            attributes = {k: numbers.plain(n, where) + unit for k, (n, unit) in found.items()}
        if (third := attributes.pop(_UNNAMED, None)) is not None:
            attributes = {"km": third} if found[_UNNAMED][1] else {"km": third, "weight": third}
        graph.add_link(row.cells[layout.ends[0]], row.cells[layout.ends[1]], where, attributes)
    if any(_is_number(number) and not unit for number, unit in _unnamed(values)):
        notes.append("read the third column as both km and weight; a header can say which it is")
    graph.draft.add_link_ends()
    return graph.finish(directed=None)


def _unnamed(values: list[dict[str, tuple[str, str]]]) -> list[tuple[str, str]]:
    return [row[_UNNAMED] for row in values if _UNNAMED in row]

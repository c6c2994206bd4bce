"""Find a table in a CSV file, as people, spreadsheets and trackers save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

from ..errors import InputError

Row = tuple[int, list[str]]  # its line, and its cells

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TITLE_LINES = 50


def plain_text(text: str) -> str:
    """Turn no-break spaces, full-width digits and minus signs into plain ones."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


def plain_name(cell: str) -> str:
    return re.sub(r"[^a-z0-9]", "", cell.lower())


@dataclass(frozen=True)
class Columns:
    """What a kind of table holds."""

    patterns: Mapping[str, str]
    """For each quantity, the `plain_name`s of its column."""
    fix: str
    """How to name the columns."""

    def places(self, cells: list[str]) -> dict[str, int] | None:
        """Return where the known columns are, if `cells` is a header: it names x and y."""
        if not any("x" in cell or "X" in cell for cell in cells):
            return None
        found = [
            (name, index)
            for index, cell in enumerate(cells)
            for name, pattern in self.patterns.items()
            if re.fullmatch(pattern, plain_name(cell))
        ]
        places = dict(found)
        if not {"x", "y"} <= places.keys():
            return None
        if len(places) < len(found):
            raise InputError("has two columns for the same quantity", fix=self.fix)
        return places

    def rows(self, text: str, delimiter: str) -> Iterator[Row]:
        """Yield each row that is neither blank nor a comment."""
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells[0].startswith("#") and not self._is_spreadsheet_error(cells):
                # numpy.savetxt writes its header as a comment.
                cells = cells[1:] if cells[0] == "#" else [cells[0].lstrip("# "), *cells[1:]]
                if not self.places(cells):
                    continue
            if cells:
                yield reader.line_num, cells

    def _is_spreadsheet_error(self, cells: list[str]) -> bool:
        """A row that starts with #N/A or #REF! is broken, and must not pass for a comment."""
        is_error = re.fullmatch(r"#[^\s\da-z][^\sa-z]*", cells[0])
        return bool(is_error) and len(cells) > 1 and not self.places(cells)

    def first_rows(self, text: str) -> dict[str, list[Row]]:
        """Return the rows among which a header may be, as each delimiter would split them."""
        end = blank = len(text[:10_000]) - len(text[:10_000].lstrip("\n"))
        for _ in range(_TITLE_LINES):
            end = text.find("\n", max(end, blank)) + 1 or len(text)
        # Commas and spaces come last, as they may also stand inside a number or a column's name.
        return {delimiter: list(self.rows(text[:end], delimiter)) for delimiter in ";\t|, "}


def refuse_near_miss(header: Row, used: Iterable[int], missing: Iterable[str]) -> None:
    """Refuse a header in which an unknown column is almost one of the `missing` names."""
    (line, cells), known = header, {plain_name(name): name for name in missing}
    for index in set(range(len(cells))) - set(used):
        if near := get_close_matches(plain_name(cells[index]), known, n=1, cutoff=0.8):
            fix = f"Did you mean '{known[near[0]]}'? If not, give it a less similar name."
            cause = f"the column '{cells[index]}' is unknown"
            raise InputError(cause, key=f"line {line}", fix=fix)


def check_decimal_marks(cells: list[tuple[int, str]], delimiter: str) -> None:
    """Refuse numbers, each with its line, among which "1,250" could mean 1.25 or 1250."""
    for mark, other in (",.", ".,"):
        marked = [(line, cell) for line, cell in cells if mark in cell]
        if not marked or not all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked):
            continue
        if mark == "," or delimiter == ";" or any(other in cell for _, cell in cells):
            line, cell = marked[0]
            raise InputError(
                f"in '{cell}', the '{mark}' could mark decimals or thousands",
                key=f"line {line}",
                fix="Save the numbers without thousands separators, and not with 3 decimals.",
            )
    if all(any(mark in cell for _, cell in cells) for mark in ",."):
        line, cell = next((line, cell) for line, cell in cells if "," in cell)
        cause = f"'{cell}' has a comma, but the file also has decimal points"
        fix = "Use one decimal mark, and no thousands separators."
        raise InputError(cause, key=f"line {line}", fix=fix)


def too_many_values(line: int, values: int, width: int) -> InputError:
    fix = "With decimal commas, separate the columns by semicolons."
    cause = f"has {values} values, but the table has {width} columns"
    return InputError(cause, key=f"line {line}", fix=fix)

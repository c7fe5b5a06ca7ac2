"""Decoding text, and reading tables of numbers as people and spreadsheets write them."""

from __future__ import annotations

import codecs
import io
import re
from dataclasses import dataclass

import numpy as np

from ..._base.errors import warn
from .stored import FormatError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Not comments: a spreadsheet's error cell, and the stars of a Fortran field that overflowed.
_NO_VALUE = r"#(?!DIV/0|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT = re.compile(rf"^[ \t]*(!|\*[A-Za-z]|\*\*(?!\*)).*$|(%|{_NO_VALUE}).*$", re.MULTILINE)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)|(?<=\d)(?=[+-]\d{3}(?![\d.ij]))")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u00a0": " ", "\ufeff": None, "\x1a": None})
_BLANK = ' \t,;"'
_QUOTED = r'"([^"\n]*)"'
#: The start of a number that may have a thousands separator next.
LEADING_GROUP = r"[+-]?[1-9]\d{0,2}"


def wide_encoding(data: bytes) -> str | None:
    """The name of UTF-16 or UTF-32, if text that begins with these bytes is in one of them."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(head := data[:200]) >= 2 and b"\0" in head:
        zeros = [head[start::2].count(0) > len(head) / 4 for start in (0, 1)]
        encoding = "utf-16-be" if zeros == [True, False] else "utf-16-le" if zeros == [False, True] else None
    return encoding


def decode(data: bytes) -> str:
    """The text of a file, with plain newlines. Only numbers matter, so an unknown code page does no harm."""
    encoding = wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise FormatError(
                f"byte {error.start}: not valid {encoding}; the file may be cut short"
            ) from None
        text = data.decode("cp1252", errors="replace")
    text = (text if text.isascii() else text.translate(_LOOKALIKES)).rstrip("\x1a")
    if "\0" in text:
        raise FormatError(
            f"character {text.index(chr(0))}: binary data, but not in a format that lssmor reads"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def with_plain_exponents(text: str) -> str:
    """The text with Fortran's exponents rewritten with an e.

    Fortran writes 1D+03, and drops the letter from exponents of three digits.
    """
    return _FORTRAN_EXPONENT.sub("e", text)


@dataclass(frozen=True)
class NumberTable:
    """A table of numbers that was read from text.

    `first_row` holds the words of the first row of numbers, and `header` those of any line above it.
    """

    values: np.ndarray
    first_row: list[str]
    header: list[str]
    _lines: list[str]
    _offset: int

    def later_words(self) -> list[str]:
        """The words on the lines after the first row, up to line 200."""
        return " ".join(self._lines[1:200]).split()

    def line(self, row: int) -> int:
        """The file's line number of a row."""
        return self._offset + [k for k, line in enumerate(self._lines) if line.strip()][row]


def read_table(text: str, first_line: int = 1, header_allowed: bool = False) -> NumberTable:
    """Read a table of numbers, separated by spaces, tabs, commas or semicolons, in rows of equal length."""
    if any(mark in text for mark in "%#*!"):
        text = _COMMENT.sub(lambda match: _comment_or_percent(match, first_line), text)
    lines, skipped = text.split("\n"), 0
    header: list[str] = []

    def precedes_numbers(line: str) -> bool:
        return not line.strip(_BLANK) or (header_allowed and is_header(line))

    while skipped < len(lines) and precedes_numbers(lines[skipped]):
        header = fields(lines[skipped]) if lines[skipped].strip(_BLANK) else header
        skipped += 1
    first_line += skipped
    lines = _space_separated("\n".join(lines[skipped:]), first_line).split("\n")
    if not lines[0].split():
        return NumberTable(np.empty((0, 0)), [], header, lines, first_line)
    try:
        values = np.loadtxt(lines, ndmin=2, comments=None)
    except ValueError:
        values = _read_slowly(lines, first_line)
    table = NumberTable(values, lines[0].split(), header, lines, first_line)
    if not np.isfinite(values).all():
        raise FormatError(f"line {table.line(np.argwhere(~np.isfinite(values))[0, 0])}: NaN or infinity")
    return table


def _comment_or_percent(match: re.Match[str], first_line: int) -> str:
    if match.start() and match.string[match.start() - 1].isdigit():
        line = first_line + match.string.count("\n", 0, match.start())
        raise FormatError(f"line {line}: {match[0][0]!r} follows a number; write plain numbers")
    return ""


def separator_of(line: str) -> str | None:
    """The mark between the fields of a line, or None if spaces separate them."""
    return next((mark for mark in ";\t," if mark in line), None)


def fields(line: str) -> list[str]:
    """The fields of a line, without their quotes."""
    return [field.strip(' "') for field in line.split(separator_of(line))]


def is_header(line: str) -> bool:
    """Whether a line is a title or column names: no field is a number, or looks like a damaged one."""
    words = [field.strip(' "') for field in re.split(r"[,;\t]", line) if field.strip(' "')]
    return bool(words) and not any(
        re.match(r"#|[(+-]?([.,]?\d|(nan|inf(inity)?)\b)", field, re.IGNORECASE) for field in words
    )


def _space_separated(text: str, first_line: int) -> str:
    if '"' in text and ";" in text:
        text = re.sub(_QUOTED, r"\1", text)
    elif '"' in text:
        check_decimal_commas(re.sub(f"{_QUOTED}|,", r" \1 ", text), first_line)
        text = re.sub(_QUOTED, lambda match: match[1].replace(",", "."), text)
    if ";" not in text and "," not in text:
        return text
    semicolons = ";" in text
    text = re.sub(r"^[ \t,;]+$|[ \t]*;[ \t;]*$", "", text, flags=re.MULTILINE)
    # With another separator between the numbers, a comma inside one is its decimal mark.
    other_separator = semicolons or (re.search(r"\d[ \t]+[+-]?\d", text) and not re.search(r",\s|\s,", text))
    separator = ";" if other_separator else ","
    if other_separator:
        check_decimal_commas(text, first_line, expected=True)
        if not semicolons and only_in_thousands(text, ","):
            place = number_at(text, text.index(","), first_line)
            warn(f"{place} is read with a decimal comma. If that separates thousands, leave it out")
        text = text.replace(",", ".")
    else:
        _refuse_ambiguous_column(text, first_line)
        text = re.sub(r",[ \t,]*$", "", text, flags=re.MULTILINE)
    if gap := re.search(f"(^|{separator})[ \t]*{separator}", text, flags=re.MULTILINE):
        raise FormatError(f"line {first_line + text.count(chr(10), 0, gap.end())}: a field is empty")
    return text.replace(separator, " ")


def check_decimal_commas(text: str, first_line: int, expected: bool = False) -> None:
    """Raise FormatError unless each comma in these numbers is a decimal mark and no thousands separator.

    A number such as 1,500 is taken for 1.5 if another such as 0,5 shows that, or if decimal commas are
    `expected`, as they are between semicolons or blanks.
    """
    if "," not in text:
        return
    if repeated := re.search(r",\d+,", text):
        place = number_at(text, repeated.start(), first_line)
        raise FormatError(f"{place} has several commas; write no thousands separators")
    comma = number_at(text, text.index(","), first_line)
    if "." in text:
        point = number_at(text, text.index("."), first_line)
        both = "a comma and a point" if point == comma else f"a comma, but {point} has a point"
        raise FormatError(f"{comma} has {both}; write one decimal mark, and no thousands separators")
    if not expected and only_in_thousands(text, ","):
        raise FormatError(
            f"{comma} may have a thousands separator or a decimal comma; write decimal points, and no "
            "thousands separators"
        )


def only_in_thousands(text: str, mark: str) -> bool:
    """Whether the mark occurs in these numbers, and only where a thousands separator could stand."""
    marked = re.finditer(rf"(?<![^\s;])[^\s;{mark}]*[{mark}][^\s;]*", text)
    grouped = re.compile(rf"{LEADING_GROUP}[{mark}]\d{{3}}")
    return mark in text and all(grouped.fullmatch(number[0]) for number in marked)


def number_at(text: str, position: int, first_line: int) -> str:
    """The line and the spelling of the number at a position of the text, for a message."""
    before, after = text[max(position - 30, 0) : position], text[position : position + 30]
    word = re.split(r"[\s;]", before)[-1] + re.split(r"[\s;]", after)[0]
    return f"line {first_line + text.count(chr(10), 0, position)}: {word!r}"


def _refuse_ambiguous_column(text: str, first_line: int) -> None:
    """Raise FormatError if lines such as 0,25 could be two columns or one with decimal commas.

    Two single digits, as in a selection matrix, count as two columns.
    """
    rows = text.split()
    if all(re.fullmatch(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?", row) for row in rows) and any(
        re.search(r",(0\d|\d{3}|\d+[eEdD])|(?<!\d)0,\d\d", row) for row in rows
    ):
        raise FormatError(
            f"line {first_line}: {rows[0]!r} and the like may be two columns, or one with decimal commas; "
            "write decimal points, or end each line with a semicolon"
        )


def _read_slowly(lines: list[str], first_line: int) -> np.ndarray:
    """Parse lines that `loadtxt` refused: read Fortran exponents and complex numbers, or name the bad
    line.
    """
    plain = with_plain_exponents("\n".join(lines))
    try:
        return np.loadtxt(io.StringIO(plain), ndmin=2, comments=None)
    except ValueError:
        pass
    rows: list[list[complex]] = []
    for number, line in enumerate(lines, start=first_line):
        if not (words := line.split()):
            continue
        rows.append([_number(word, number) for word in words])
        if len(words) != len(rows[0]):
            raise FormatError(f"line {number}: {len(words)} numbers, where earlier lines have {len(rows[0])}")
    values = np.array(rows)
    return values if values.imag.any() else values.real


def _number(word: str, line: int) -> complex:
    try:
        # Brackets go round a complex number; round a real one they are an accountant's minus.
        is_bracketed_real = word[0] == "(" and not word.endswith(("j)", "i)"))
        if word.isascii() and "_" not in word and not is_bracketed_real:
            return complex(re.sub(r"i(\)?)$", r"j\1", with_plain_exponents(word)).replace("+-", "-"))
    except ValueError:
        pass
    raise FormatError(f"line {line}: {word[:30]!r} is not a number")


def indices(table: NumberTable, column: int, limit: int, what: str) -> np.ndarray:
    """A column of the table, checked to hold indices from 1 to `limit`, and converted to count from 0."""
    values = table.values[:, column].real
    wrong = (values < 1) | (values > limit) | (values != np.round(values))
    if wrong.any():
        row = int(np.argmax(wrong))
        raise FormatError(
            f"line {table.line(row)}: {what} {values[row]:g} is not a whole number from 1 to {limit}"
        )
    return values.astype(np.int32) - 1


def check_last_number(table: NumberTable, text: str) -> None:
    """Raise FormatError if the file ends in the middle of its last number.

    Such a cut leaves the count of numbers right, but shows if all the others have one format.
    """
    lines = text[-4000:].split("\n")
    *others, last = [re.split(r"[\s,;]", line)[-1] for line in lines[len(text) > 4000 :] if line.strip()] or [
        ""
    ]
    earlier = others[-min(20, len(table.values) - 1) :] if len(table.values) > 1 else []
    if lines[-1].strip() and looks_cut(earlier, last):
        raise FormatError(f"line {table.line(-1)}: the last number is incomplete; the file is cut short")


def looks_cut(others: list[str], last: str, least_digits: int = 3) -> bool:
    """Whether the others all have the form d.ddde+dd, and the last is only the start of that."""
    shapes = {
        re.sub(r"\d", "0", word.lower().lstrip("+-")).replace("-", "+").replace("d", "e") for word in others
    }
    own = re.sub(r"\d", "0", last.lower().lstrip("+-")).replace("-", "+").replace("d", "e")
    regular = bool(shapes) and all(
        re.fullmatch(rf"0?\.0{{{least_digits},}}e\+?0+", shape) for shape in shapes
    )
    one_format = len({shape.partition("e")[0] for shape in shapes}) == 1
    is_their_start = bool(last) and all(x.startswith(own) and x != own for x in shapes)
    return regular and one_format and is_their_start

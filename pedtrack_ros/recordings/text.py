"""The one reader of text files, however an editor or a spreadsheet has saved them."""

import codecs
import csv
import logging
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from pedtrack_ros.core.errors import InputError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)
_UNSEEN = {0xFEFF: None, 0x200B: None, 0x1A: None, 0xA0: ' '}
_DECIMAL_COMMA = re.compile(r'[-+]?\d*,\d+([eE][-+]?\d+)?')


def read_text(path: str | Path, max_bytes: int = -1) -> str:
    """Return a file's text with plain line ends. Bytes of a legacy code page become U+FFFD."""
    try:
        with open(path, 'rb') as file:
            data = file.read(max_bytes + 1 if max_bytes > 0 else -1)
    except OSError as error:
        raise InputError(f'{path}: {error.strerror}') from None
    if 0 < max_bytes < len(data):
        raise InputError(f'{path}: larger than the limit of {max_bytes:,} bytes for such a file')
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:  # UTF-16 without its mark
        encoding = 'utf-16-le' if data[0] else 'utf-16-be'
    # A power cut can leave zeros at the end.
    text = data.decode(encoding or 'utf-8', 'replace').rstrip('\0')
    if '\0' in text:
        raise InputError(f'{path}: not a text file')
    return re.sub(r'\r*\n|\r', '\n', text).translate(_UNSEEN)


def read_fields(path: str | Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the fields of each line that is neither blank nor a comment.

    Semicolons, tabs, commas or spaces part the fields; decimal commas become points.
    """
    for line_number, line in enumerate(read_text(path).split('\n'), 1):
        if not line.isascii():
            line = unicodedata.normalize('NFKC', line).replace('\N{MINUS SIGN}', '-')
        line = line.strip()
        if line.startswith(('#', 'sep=')):
            continue
        fields = _split(line)
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield line_number, fields


def is_cut_at(path: Path, line_number: int) -> bool:
    """Tell whether a bad line is one of numbers that the file ends within, and if so, warn."""
    lines = read_text(path).split('\n')
    cut = line_number == len(lines) and bool(re.fullmatch(r'[-+\d][-+.,;:/\d\sTeE]*', lines[-1]))
    if cut:
        log.warning('%s is cut off in line %d; using the lines before it', path, line_number)
    return cut


def _split(line: str) -> list[str]:
    words = line.split()
    if ';' in line or '|' in line:
        delimiter = ';' if ';' in line else '|'
    elif ',' in line and (len(words) == 1 or not all(map(_is_one_value, words))):
        delimiter = ','
    else:
        delimiter = ''
    if not delimiter:
        fields = words
    elif '"' in line and len(line) < csv.field_size_limit():
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(delimiter)
    fields = [field.strip().strip('"\'').strip() for field in fields]
    return [f.replace(',', '.') if ',' in f and _is_one_value(f) else f for f in fields]


def _is_one_value(word: str) -> bool:
    return ',' not in word or bool(_DECIMAL_COMMA.fullmatch(word.strip('"')))


def numbers(fields: list[str], path: str | Path, line_number: int) -> list[float]:
    """Return fields as numbers, or refuse the line."""
    values = []
    for field in fields:
        try:
            values.append(float(field))
        except ValueError:
            raise InputError(
                f'{path}, line {line_number}: {field[:40]!r} is not a number'
            ) from None
    return values

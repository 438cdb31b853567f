"""A comparison as CSV."""

import csv
import io

from napari_kspace.plugin.comparison.measures import Comparison, Row

_VERSION = 2
_ADDED = Row._fields.index("noise")
"""The columns from here on come last, so that those of version 1 keep their places."""
# What makes a spreadsheet read a cell as a formula, with the full-width forms.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def as_csv(comparison: Comparison) -> str:
    # The byte order mark tells spreadsheets that the names are UTF-8.
    return "\ufeff" + _joined(comparison, ",")


def as_clipboard_text(comparison: Comparison) -> str:
    """Spreadsheets split pasted text at tabs."""
    return _joined(comparison, "\t")


def _joined(comparison: Comparison, delimiter: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(
        [*Row._fields[:_ADDED], "reference", "slice", "format_version", *Row._fields[_ADDED:]]
    )
    shared = (_as_text(comparison.reference), " ".join(map(str, comparison.index)), _VERSION)
    for row in comparison.rows:
        cells = row._replace(layer=_as_text(row.layer))
        writer.writerow([*cells[:_ADDED], *shared, *cells[_ADDED:]])
    return text.getvalue()


def _as_text(name: str) -> str:
    return f"'{name}" if name[:1].isspace() or name.startswith(_FORMULA_STARTS) else name

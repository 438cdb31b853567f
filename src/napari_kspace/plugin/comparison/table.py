"""A comparison as CSV."""

import csv
import io

from napari_kspace.plugin.comparison.measures import Comparison, Row

_VERSION = 1
# What makes a spreadsheet read a cell as a formula, with the full-width forms.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def as_csv(comparison: Comparison) -> str:
    text = io.StringIO()
    # The byte order mark tells spreadsheets that the names are UTF-8.
    text.write("\ufeff")
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow([*Row._fields, "reference", "slice", "format_version"])
    shared = (_as_text(comparison.reference), " ".join(map(str, comparison.index)), _VERSION)
    writer.writerows((*row._replace(layer=_as_text(row.layer)), *shared) for row in comparison.rows)
    return text.getvalue()


def _as_text(name: str) -> str:
    return f"'{name}" if name[:1].isspace() or name.startswith(_FORMULA_STARTS) else name

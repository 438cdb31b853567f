"""The Compare widget's tables."""

import html
from collections.abc import Mapping, Sequence

from magicgui.widgets import Table
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from napari_kspace.plugin.comparison.measures import Row

Columns = Mapping[str, tuple[str, str]]
"""For each heading, the field of a row and what it means."""

STATISTICS: Columns = {
    "Mean": ("mean", "The mean of the layer's own pixels."),
    "SD": ("deviation", "Their sample standard deviation."),
    "NRMSE": ("nrmse", "The norm of the difference from the reference, over the reference's norm."),
    "SSIM": ("ssim", "The mean structural similarity to the reference. 1 is identical."),
}
QUALITY: Columns = {
    "SNR": ("snr", "The ROI's signal over the noise ROIs' noise, corrected for the coils."),
    "Ghost %": ("ghost_ratio_percent", "The ACR's percent signal ghosting."),
    "Uniformity %": ("uniformity_percent", "The ACR's percent integral uniformity."),
}
_PLACES = {
    "ROI": "The shape's number in its layer, or all for the whole slice.",
    "Layer": "The layer that was measured.",
}


class RoiTable(Table):
    """A row for each region and layer. It is as high as its rows, and hidden with none."""

    def __init__(self, *, name: str, tooltip: str, columns: Columns) -> None:
        super().__init__(name=name, tooltip=tooltip, gui_only=True)
        self._columns, self.read_only = columns, True
        self.changed.block()
        native = self.native
        native.setStyleSheet("QTableView, QHeaderView::section { font-size: 8pt; padding: 1px; }")
        native.setItemDelegate(QStyledItemDelegate(native))  # magicgui's pads numbers with zeros
        native.verticalHeader().hide()
        native.verticalHeader().setMinimumSectionSize(20)
        native.verticalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        native.verticalHeader().sectionResized.connect(self._fit_height)
        native.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.show_rows((), {})

    def show_rows(self, rows: Sequence[Row], labels: Mapping[str, str]) -> None:
        native = self.native
        tips = _PLACES | {heading: tip for heading, (_, tip) in self._columns.items()}
        data = [[row.roi, labels[row.layer], *self._figures(row)] for row in rows]
        self.value = {"data": data, "columns": list(tips), "index": ()}
        for column, tooltip in enumerate(tips.values()):
            native.horizontalHeaderItem(column).setToolTip(tooltip)
            for number, row in enumerate(rows):
                cell = native.item(number, column)
                cell.setToolTip(f"<p>{html.escape(row.layer)}: {row.pixels} pixels</p>")
                if column >= len(_PLACES):
                    cell.setTextAlignment(
                        Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                    )
            native.setColumnHidden(column, not any(cells[column] for cells in data))
        header = native.horizontalHeader()
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self.visible = bool(rows)
        self._fit_height()

    def _fit_height(self) -> None:
        native = self.native
        heading = native.horizontalHeader().sizeHint().height()
        native.setFixedHeight(heading + native.verticalHeader().length() + 4)

    def _figures(self, row: Row) -> list[str]:
        figures = (getattr(row, field) for field, _ in self._columns.values())
        return [
            "" if x is None else f"{x:.0f}" if 100 <= abs(x) < 1e6 else f"{x:.3g}" for x in figures
        ]

"""The Compare widget's table."""

import html
from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QTableWidget, QTableWidgetItem

from napari_kspace.plugin.comparison.measures import Row

_COLUMNS = {
    "ROI": "The shape's number in its layer, or all for the whole slice.",
    "Layer": "The layer that was measured.",
    "Mean": "The mean of the layer's own pixels.",
    "SD": "Their sample standard deviation.",
    "SNR": "Mean over SD. It is the signal-to-noise ratio only in uniform tissue.",
    "NRMSE": "The norm of the difference from the reference, over the reference's norm.",
    "SSIM": "The mean structural similarity to the reference. 1 is identical.",
}
_NAME_WIDTH, _ROW_HEIGHT = 84, 20


class RoiTable(QTableWidget):
    """A row for each region and layer."""

    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self.setToolTip("Each layer in each rectangle, ellipse or polygon, on the slice on show.")
        self.setStyleSheet("QTableView, QHeaderView::section { font-size: 8pt; padding: 1px; }")
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        # Results differ in the end of their names.
        self.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.setWordWrap(False)
        self.setMinimumSize(370, 110)
        for column, (title, tooltip) in enumerate(_COLUMNS.items()):
            heading = QTableWidgetItem(title)
            heading.setToolTip(tooltip)
            self.setHorizontalHeaderItem(column, heading)
        if (numbers := self.verticalHeader()) is not None:
            numbers.hide()
            numbers.setDefaultSectionSize(_ROW_HEIGHT)
        self.show_rows(())

    def show_rows(self, rows: Sequence[Row]) -> None:
        self.setRowCount(len(rows))
        for number, row in enumerate(rows):
            figures = (row.mean, row.deviation, row.snr, row.nrmse, row.ssim)
            texts = [row.roi, row.layer, *("" if x is None else f"{x:.3g}" for x in figures)]
            for column, text in enumerate(texts):
                cell = QTableWidgetItem(text)
                cell.setToolTip(f"<p>{html.escape(row.layer)}: {row.pixels} pixels</p>")
                self.setItem(number, column, cell)
        self.resizeColumnsToContents()
        self.setColumnWidth(1, _NAME_WIDTH)

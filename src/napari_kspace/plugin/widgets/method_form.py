"""The choice of a method, with its options."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from qtpy.QtCore import QModelIndex, QSize, Qt
from qtpy.QtWidgets import QListView, QStyledItemDelegate

from napari_kspace.engine.method import Family
from napari_kspace.plugin.widgets.controls import Choice, Field, Group, Note
from napari_kspace.plugin.widgets.option_form import OptionForm

_LIST_WIDTH = 420


class MethodForm(Group):
    """Offers the chosen method's options. Methods share the options that they declare alike."""

    def __init__(
        self,
        family: Family,
        given: Mapping[str, Field],
        prominent: Collection[str],
        groups: Mapping[str, Sequence[str]],
    ) -> None:
        self._family = family
        titles = [(method.title or method.name, method.name) for method in family.methods]
        self.choice = Choice("method", "How to correct. The list says what each is for.", titles)
        _describe_entries(self.choice, [method.summary for method in family.methods])
        self._summary = Note("summary", kind="quiet")
        every = (option for method in family.methods for option in method.declared_options)
        self.form = OptionForm(every, given, prominent, groups=groups)
        super().__init__(field := Field(self.choice), self._summary, self.form)
        field.visible = len(family.methods) > 1
        self.choice.changed.connect(self._show_method)
        self._show_method()

    def takes(self, option: str) -> bool:
        """Whether the chosen method has this option."""
        method = self._family.method(self.choice.value)
        return any(declared.name == option for declared in method.declared_options)

    def _show_method(self) -> None:
        method = self._family.method(self.choice.value)
        self._summary.say(method.summary)
        self.form.offer_only(method.declared_options)
        self.form.edited.emit()


class _TitleAndSummary(QStyledItemDelegate):
    def initStyleOption(self, option: Any, index: QModelIndex) -> None:  # noqa: N802
        super().initStyleOption(option, index)
        option.font.setBold(True)
        option.displayAlignment = Qt.AlignmentFlag.AlignTop

    def paint(self, painter: Any, option: Any, index: QModelIndex) -> None:
        super().paint(painter, option, index)
        below = option.rect.adjusted(12, option.fontMetrics.height() + 2, -4, 0)
        painter.setPen(option.palette.text().color())
        painter.drawText(below, Qt.TextFlag.TextWordWrap, index.data(Qt.ItemDataRole.ToolTipRole))

    def sizeHint(self, option: Any, index: QModelIndex) -> QSize:  # noqa: N802
        summary, metrics = index.data(Qt.ItemDataRole.ToolTipRole), option.fontMetrics
        box = metrics.boundingRect(0, 0, _LIST_WIDTH - 30, 0, Qt.TextFlag.TextWordWrap, summary)
        return QSize(_LIST_WIDTH - 20, box.height() + metrics.height() + 12)


def _describe_entries(choice: Choice, summaries: list[str]) -> None:
    """Put a line under each entry of the open list."""
    for at, summary in enumerate(summaries):
        choice.native.setItemData(at, summary, Qt.ItemDataRole.ToolTipRole)
    choice.native.setView(entries := QListView())
    entries.setItemDelegate(_TitleAndSummary(entries))
    entries.setMinimumWidth(_LIST_WIDTH)

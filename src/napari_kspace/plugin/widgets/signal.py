"""Qt's signal class, whose type stubs differ between bindings and do not match its use."""

from collections.abc import Callable
from typing import Any

from qtpy import QtCore

Signal: Callable[[], Any] = vars(QtCore)["Signal"]

"""The Ringing widget."""

from napari_kspace.methods.ringing import RINGING
from napari_kspace.plugin.widgets.frame import CorrectionWidget


class RingingWidget(CorrectionWidget):
    """Removes Gibbs ringing."""

    family = RINGING

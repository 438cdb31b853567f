"""The corrections, in one family for each artifact."""

from napari_kspace.methods.ringing import RINGING

FAMILIES = (RINGING,)

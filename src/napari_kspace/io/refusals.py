"""Says what a file that cannot be read is, and what to do with it."""

import re
from pathlib import Path

_READABLE = (
    "raw data (ISMRMRD, Siemens, GE, Philips, Bruker, Agilent, MR Solutions), images (DICOM, "
    "NIfTI, PAR/REC) or an array (.npy, .mat, .cfl, .h5)"
)
_NOT_SCANS = {
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"%PDF": "a PDF document",
}
_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"cnumpy")
NOT_CARTESIAN = (
    "Only Cartesian data can be read from this format. Save the samples and their trajectory as "
    "ISMRMRD, .mat or .npz, and open that."
)
NO_TRAJECTORY = (
    "Set trajectory to a file or a variable that holds the samples' places, or for spokes to "
    "radial, radial360 or golden."
)
GE_ARCHIVE = "It is a GE ScanArchive. Convert it to ISMRMRD with ge_to_ismrmrd."


def refusal(path: Path, head: bytes, magics: tuple[bytes, ...]) -> str:
    if head.startswith(_PICKLES):
        return (
            "It is a Python pickle, which is never loaded because it can run code. "
            "Save the array itself with numpy.save."
        )
    if any(magic.startswith(head) for magic in magics):
        return f"The file is cut short: only {len(head)} bytes are left. Copy or export it again."
    for magic, kind in _NOT_SCANS.items():
        if head.startswith(magic):
            return f"It is {kind}, not MRI data. Choose {_READABLE}."
    if other := _other_mri_format(path, head):
        return other
    if all(byte >= 32 or byte in b"\t\n\r" for byte in head):
        return f"It is text, not MRI data. Choose {_READABLE}."
    return f"It is not MRI data in a format that can be read, or it is damaged. Choose {_READABLE}."


def folder_refusal(folder: Path) -> str:
    if scans := sorted(path.parent.name for path in folder.glob("*/acqp")):
        return f"It is a ParaVision study. Open one of its scans: {', '.join(scans[:12])}."
    if scans := sorted(path.parent.name for path in folder.glob("*.fid/procpar")):
        return f"It is a Varian or Agilent study. Open one of its scans: {', '.join(scans[:12])}."
    return (
        "The folder holds no ParaVision, Agilent or DICOM scan. Open a file inside it, or give a "
        "command a folder for its output, to treat them all."
    )


def _other_mri_format(path: Path, head: bytes) -> str | None:
    """Name a vendor's format. Those that have no signature are told by their file names."""
    suffix = path.suffix.lower()
    if head.startswith(b"yardl"):
        return "It is an MRD version 2 stream. Convert it to ISMRMRD with the mrd project's tools."
    if re.fullmatch(r"p\d{5}\.7", path.name.lower()):
        return "It is named like a GE P-file, but its header is not one's. Try ge_to_ismrmrd."
    if path.name.lower() == "2dseq":
        return "It holds ParaVision's images. Open the scan's folder, which has acqp and method."
    if suffix == ".list":
        return "It is named like a Philips .list file, but does not start as one. Copy it again."
    if suffix in (".lab", ".sin") or (suffix == ".raw" and _has(path, ".lab")):
        return "It is Philips raw data. Convert it to ISMRMRD with philips_to_ismrmrd."
    if suffix == ".mrd" and b"<ismrmrdHeader" in head:
        return "It is an ISMRMRD stream. Convert it with ismrmrd_stream_to_hdf5."
    if suffix == ".mrd":
        return "It is neither an ISMRMRD nor an MR Solutions file, or it is damaged. Copy it again."
    if suffix in (".hdr", ".img") and _has(path, ".hdr") and _has(path, ".img"):
        return "It is an Analyze or NIfTI pair. Save it as one .nii file, with nib-convert."
    if head.startswith(b"\x1f\x8b"):
        return "It is compressed with gzip, and is not a whole NIfTI file. Unpack it first."
    return None


def _has(path: Path, suffix: str) -> bool:
    return any(path.with_suffix(spelling).is_file() for spelling in (suffix, suffix.upper()))

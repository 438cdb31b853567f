"""Time and memory of a multiband EPI series, from its file to NIfTI, for 50 and 500 frames.

python -m benchmarks.series [FRAMES ...]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support import epi
from tests.support.files import twix_line, write_twix

SHAPE, SLICES, BANDS = (64, 128), 4, 2
SETTINGS = (
    f"sSliceAcceleration.lMultiBandFactor = {BANDS}\n"
    f"sKSpace.lBaseResolution = 64\nsKSpace.lPhaseEncodingLines = 64\n"
    "sSliceArray.asSlice[0].dPhaseFOV = 160"
)
# The peak of the process itself: getrusage would count the parent's.
RUN = """
import re, sys, napari_kspace as nk
nk.write(sys.argv[2], nk.sense(nk.read(sys.argv[1]), workers=1), crop=True)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_series(path: Path, frames: int) -> Path:
    kspace = epi.slices(SLICES, SHAPE)
    blocks = [
        twix_line(own[:, line], line, ["PATREFSCAN"], centre_line=32, Sli=at, height=5.0 * at)
        for at, own in enumerate(kspace)
        for line in range(20, 44)
    ]
    for at, own in enumerate(epi.collapsed(kspace, BANDS, 2)):
        for echo, line in enumerate([32, 32, 32, *range(64)]):
            flags = ["PHASCOR"] * (echo < 3) + ["REFLECT"] * (echo % 2)
            data = own[:, line, :: (-1) ** echo]
            blocks.append(twix_line(data, line, flags, centre_line=32, Sli=at, height=5.0 * at))
    reference, frame = blocks[: 24 * SLICES], blocks[24 * SLICES :]
    # Bytes 64 and 65 of a block count the repetition.
    numbers = (np.uint16(number).tobytes() for number in range(frames))
    series = [block[:64] + number + block[66:] for number in numbers for block in frame]
    return write_twix(path, reference + series, settings=SETTINGS)


def main(counts: list[int]) -> None:
    print("| Frames | File, MB | Seconds | Peak memory, MB |\n|---|---|---|---|")
    for frames in counts:
        with tempfile.TemporaryDirectory() as folder:
            file = write_series(Path(folder, "bold.dat"), frames)
            started = time.perf_counter()
            line = [sys.executable, "-c", RUN, str(file), str(file.with_suffix(".nii"))]
            peak = int(subprocess.check_output(line)) / 1024
            seconds, size = time.perf_counter() - started, file.stat().st_size / 1e6
            print(f"| {frames} | {size:.0f} | {seconds:.1f} | {peak:.0f} |")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [50, 500])

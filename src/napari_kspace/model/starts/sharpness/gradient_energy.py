"""The two passes of `sharpness` over the coil images, as compiled loops.

Images are periodic (coil, row, 2 * column), as pairs of floats. This module imports numba, so
import it only where it is used.
"""

from napari_kspace.physics.arrays import Array
from napari_kspace.physics.compiled import kernel


@kernel
def add_squared_gradient(images: Array, squares: Array) -> None:
    """Add ``gradient(images)^2``, summed over directions and coils, to (row, 2 * column)."""
    coils, rows, width = images.shape
    for y in range(rows):
        out = squares[y]
        for coil in range(coils):
            row, below = images[coil, y], images[coil, (y + 1) % rows]
            for x in range(width - 2):
                out[x] += (below[x] - row[x]) ** 2 + (row[x + 2] - row[x]) ** 2
            for x in range(width - 2, width):
                out[x] += (below[x] - row[x]) ** 2 + (row[x + 2 - width] - row[x]) ** 2


@kernel
def weighted_laplacian(images: Array, weights: Array, result: Array) -> None:
    """Fill in ``gradient_adjoint(weights * gradient(images))``, for (row, 2 * column) weights."""
    coils, rows, width = images.shape
    for coil in range(coils):
        for y in range(rows):
            above, row, below = images[coil, y - 1], images[coil, y], images[coil, (y + 1) % rows]
            upper, own, out = weights[y - 1], weights[y], result[coil, y]
            for x in range(width):
                out[x] = upper[x] * (row[x] - above[x]) - own[x] * (below[x] - row[x])
            for x in range(width - 2):
                out[x] -= own[x] * (row[x + 2] - row[x])
            for x in range(width - 2):
                out[x + 2] += own[x] * (row[x + 2] - row[x])
            for x in range(width - 2, width):
                wrapped = own[x] * (row[x + 2 - width] - row[x])
                out[x] -= wrapped
                out[x + 2 - width] += wrapped

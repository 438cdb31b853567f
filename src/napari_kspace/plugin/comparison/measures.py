"""Differences, profiles and tables of layers against a reference."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_kspace.core.errors import KspaceError
from napari_kspace.core.lazy import LazyStack, Stack
from napari_kspace.engine.method import Tick
from napari_kspace.physics.arrays import Array, BoolArray, Shape
from napari_kspace.physics.metrics import nrmse, ssim_map
from napari_kspace.plugin.comparison import quality
from napari_kspace.plugin.comparison.alignment import shift_between, shifted
from napari_kspace.plugin.comparison.pictures import Overlay, Picture
from napari_kspace.plugin.drawing import Drawn

WHOLE = "all"
_APART = "{} does not overlap this slice of the reference. Go to another slice, or align them."
_SAMPLES_PER_PIXEL, _MOST_SAMPLES = 4, 20_000
"""A profile shows the interpolation between pixels, up to a size that plots quickly."""
_NOTABLE_SHIFT = 0.25
"""In pixels. A lower limit would also point out shifts that barely change the figures."""


class Row(NamedTuple):
    """One layer in one region."""

    roi: str
    layer: str
    mean: float | None
    deviation: float | None
    snr: float | None
    nrmse: float | None
    ssim: float | None
    pixels: int
    noise: float | None = None
    coils: int | None = None
    ghost_ratio_percent: float | None = None
    uniformity_percent: float | None = None


@dataclass(frozen=True)
class Comparison:
    """What was measured on one plane of the reference."""

    reference: str
    index: Shape
    rows: list[Row]
    profiles: dict[str, tuple[Array, Array]]
    notes: list[str]
    labels: dict[str, str]
    """A short word for each layer, by its name."""


def compare(
    pictures: Sequence[Picture],
    index: Shape,
    drawn: Sequence[Drawn],
    noise: Sequence[Drawn],
    tick: Tick,
    *,
    align: bool,
) -> Comparison:
    """Measure pictures against the first, with shapes that are given in its pixels."""
    shapes = {str(n): s for n, s in enumerate(drawn, 1) if s.plane in (None, index)}
    paths = [shape.points for shape in shapes.values() if not shape.is_closed]
    outlines = {n: shape.points for n, shape in shapes.items() if shape.is_closed}
    margins = [s.points for s in noise if s.is_closed and s.plane in (None, index)]
    frame, reference = pictures[0].frame(index), pictures[0].plane(index)
    overlays, notes = [reference], []
    tables = [_rows(pictures[0], reference, reference, outlines, margins)]
    for done, picture in enumerate(pictures[1:], 1):
        tick(done / len(pictures))
        if (overlay := _overlapping(picture, frame, reference)) is None:
            notes.append(_APART.format(picture.name))
            continue
        if not overlay.is_aligned:
            notes.append(f"{picture.name} was resampled to its grid for NRMSE and SSIM.")
        shift = shift_between(overlay, reference)
        amount = f"{np.hypot(*shift):.2f} pixels"
        if align:
            overlay = shifted(overlay, shift)
            notes.append(f"{picture.name} was shifted by {amount}.")
        elif np.hypot(*shift) >= _NOTABLE_SHIFT:
            notes.append(
                f"{picture.name} seems to lie {amount} off. Tick Align first, under More options."
            )
        overlays.append(overlay)
        tables.append(_rows(picture, overlay, reference, outlines, margins))
    rows = [row for region in zip(*tables, strict=True) for row in region]
    curves = _profiles(overlays, paths[-1], frame) if paths else {}
    if margins and outlines:
        notes += _caveats(pictures, rows)
    return Comparison(reference.name, index, rows, curves, notes, _labels(pictures))


def _labels(pictures: Sequence[Picture]) -> dict[str, str]:
    first = "reference" if len(pictures) > 1 else pictures[0].name
    short = [first, *(picture.name.rpartition(" · ")[2] for picture in pictures[1:])]
    pairs = zip(pictures, short, strict=True)
    return {x.name: label if short.count(label) == 1 else x.name for x, label in pairs}


def _caveats(pictures: Sequence[Picture], rows: Sequence[Row]) -> list[str]:
    notes = []
    if all(row.ghost_ratio_percent is None for row in rows):
        notes.append("The ghost ratio needs a noise ROI on each of the object's four sides.")
    if all(row.uniformity_percent is None for row in rows):
        notes.append("Uniformity needs an ROI that holds a disc of 1 cm².")
    if reshaped := [picture.name for picture in pictures if picture.has_reshaped_noise]:
        notes.append(
            f"In {' and '.join(reshaped)}, a correction has changed the "
            "background, so the SNR is only apparent."
        )
    return notes


def difference(picture: Picture, reference: Picture, shown: Shape, *, align: bool) -> Stack:
    """Return picture minus reference, on the reference's grid, and 0 where either has no value."""
    if _overlapping(picture, reference.frame(shown), reference.plane(shown)) is None:
        raise KspaceError(_APART.format(picture.name))
    shape = tuple(reference.data.shape[-2:])

    def load(index: Shape) -> Array:
        if (overlay := picture.under(reference.frame(index))) is None:
            return np.zeros(shape, np.float32)
        plane = reference.plane(index)
        overlay = shifted(overlay, shift_between(overlay, plane)) if align else overlay
        values = overlay.on_grid(shape) - plane.pixels
        return np.where(np.isfinite(values), values, 0).astype(np.float32)

    if not reference.stack:
        return load(())
    return LazyStack(reference.stack, shape, np.dtype(np.float32), load)


def _overlapping(picture: Picture, frame: Array, reference: Overlay) -> Overlay | None:
    overlay = picture.under(frame)
    centres = np.moveaxis(np.indices(reference.pixels.shape, float), 0, -1)
    if overlay is None or np.isnan(overlay.at(centres) + reference.pixels).all():
        return None
    return overlay


def _profiles(
    overlays: Sequence[Overlay], path: Array, frame: Array
) -> dict[str, tuple[Array, Array]]:
    """Sample each plane along a path, against the distance in the viewer's units."""
    steps = np.diff(path, axis=0)
    distances = np.cumsum([0, *np.linalg.norm(steps @ frame[:, :2].T, axis=1)])
    pixels = np.linalg.norm(steps, axis=1).sum() * max(o.fineness.max() for o in overlays)
    count = min(round(_SAMPLES_PER_PIXEL * pixels), _MOST_SAMPLES) + 1
    along = np.linspace(0, distances[-1], count)
    points = np.stack([np.interp(along, distances, axis) for axis in path.T], axis=-1)
    return {overlay.name: (along, overlay.at(points)) for overlay in overlays}


def _rows(
    picture: Picture,
    overlay: Overlay,
    reference: Overlay,
    outlines: dict[str, Array],
    margins: Sequence[Array],
) -> list[Row]:
    """Measure one layer in each outline, and then in the whole plane."""
    truth = reference.pixels
    values = overlay.on_grid(truth.shape)
    shared = ~np.isnan(values + truth) & (overlay is not reference)
    filled = np.nan_to_num(truth)
    similarity = ssim_map(np.where(shared, values, filled), filled) if shared.any() else None
    rows = []
    for name, outline in {**outlines, WHOLE: None}.items():
        # Resampling would smooth the noise, so these come from the layer's own pixels.
        own = overlay.pixels[_inside(overlay, outline)]
        mean = float(own.mean()) if own.size else None
        deviation = float(own.std(ddof=1)) if own.size > 1 else None
        both = _inside(reference, outline) & shared
        error = nrmse(values[both], truth[both])
        ssim = float(similarity[both].mean()) if similarity is not None and both.any() else None
        row = Row(name, overlay.name, mean, deviation, None, error, ssim, own.size)
        rows.append(
            row if outline is None else _with_quality(row, picture, overlay, outline, margins)
        )
    return rows


def _with_quality(
    row: Row, picture: Picture, overlay: Overlay, outline: Array, margins: Sequence[Array]
) -> Row:
    """Add the figures of a signal ROI. Of four noise ROIs, the pair without the ghosts is used."""
    if row.mean is None:
        return row
    evenness = quality.uniformity(overlay.pixels, _inside(overlay, outline), picture.spacing_mm)
    row = row._replace(uniformity_percent=evenness)
    found = [(x.mean(axis=0), overlay.pixels[_inside(overlay, x)]) for x in margins]
    centres, values = ([pair[at] for pair in found if pair[1].size] for at in (0, 1))
    if pairs := quality.opposite_pairs(outline.mean(axis=0), centres):
        sums = [sum(float(values[at].mean()) for at in pair) for pair in pairs]
        row = row._replace(ghost_ratio_percent=quality.ghost_ratio(row.mean or 0, *sums))
        values = [values[at] for at in pairs[int(np.argmin(sums))]]
    if noise := quality.noise_level(np.concatenate([[], *values]), picture.coils):
        ratio = quality.snr(row.mean or 0, noise, picture.coils)
        row = row._replace(snr=ratio, noise=noise, coils=picture.coils)
    return row


def _inside(overlay: Overlay, outline: Array | None) -> BoolArray:
    from skimage.draw import polygon2mask

    has_value = ~np.isnan(overlay.pixels)
    if outline is None:
        return has_value
    return np.asarray(has_value & polygon2mask(has_value.shape, overlay.own(outline).round(6)))

"""The scan: k-space on its full grid, with what is known about it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_kspace.core import sampling
from napari_kspace.core.axes import SCAN_AXES, check_axes_fit, parse_axes, stack_names
from napari_kspace.core.bands import (
    MOST_BANDS,
    Bands,
    for_each_band,
    readouts_for_each_band,
    repeated_slices,
)
from napari_kspace.core.checks import checked_samples
from napari_kspace.core.errors import KspaceError
from napari_kspace.core.geometry import Geometry
from napari_kspace.core.lazy import LazyStack, Stack, map_planes
from napari_kspace.core.off_grid import OffGrid, checked_matrix, checked_points
from napari_kspace.core.protocol import Fields
from napari_kspace.core.provenance import OptionValue, Origin, Step
from napari_kspace.core.readouts import Readouts
from napari_kspace.core.timing import checked_breathing, checked_shots
from napari_kspace.physics.arrays import (
    Array,
    BoolArray,
    ComplexArray,
    FloatArray,
    Shape,
    read_only,
    shape_text,
)
from napari_kspace.physics.fourier import root_sum_of_squares, to_image, to_kspace

Domain = Literal["kspace", "image"]
Encoding = Literal["2d", "3d"]

SIGNED_NOTE = (
    "The image has negative values. They are shown as their magnitude, and saved with signs."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scan:
    """An immutable MRI scan. Make one with `read`, `phantom`, `from_array` or `from_samples`.

    Attributes
    ----------
    kspace
        complex64 (..., coil, phase, read), centred at ``n // 2``, zero where nothing was measured.
        For a large file it is lazy: indexing loads those planes, and ``numpy.asarray`` all.
        The samples of a radial, spiral or PROPELLER scan are gridded.
    mask
        The samples that were measured, or restored by a correction. Broadcasts to `kspace`.
    leading_axes
        Names of the axes before the coil axis.
    has_phase
        False when the scan came from a magnitude image.
    notes
        What the reader guessed or found odd.
    history
        The corrections applied so far.
    encoding
        ``"3d"`` if the slices are the Fourier transform of partitions, ``"2d"`` if each was
        excited alone, and None for images that do not say.
    volume_mask
        The samples of a 3D scan that were measured. It broadcasts to `kspace`, and its slice axis
        counts partitions. `mask` holds what any partition has. None if all partitions have that.
    shots
        (..., phase). The number of the shot that acquired each line, in time order, or -1.
    breathing
        (..., phase). A belt's or navigator's signal at each line, in any unit, or NaN.
        The leading axes of both broadcast to the scan's, and count a 3D scan's partitions.
    protocol
        A read-only mapping with what the file gives of ``sequence``, ``field_strength_t``,
        ``repetition_time_ms``, ``echo_times_ms``, ``inversion_time_ms``, ``flip_angle_deg``,
        ``bandwidth_hz_per_pixel`` and ``echo_train_length``.
    header
        A read-only mapping from the file's own names to their values, as text. It has no details
        of the patient.
    """

    kspace: Stack
    mask: BoolArray
    leading_axes: tuple[str, ...] = ()
    has_phase: bool = True
    notes: tuple[str, ...] = ()
    history: tuple[Step, ...] = ()
    geometry: Geometry = field(default_factory=Geometry)
    origin: Origin | None = None
    calibration: Stack | None = None
    """A separate reference scan, (..., coil, phase, read) on its own centred grid.

    Its leading axes broadcast to the scan's.
    """
    noise_covariance: ComplexArray | None = None
    """(coil, coil), of one k-space sample."""
    acquisition_order: Array | None = None
    """The measured lines in time order, each as its offset from the centre line."""
    phantom: Mapping[str, OptionValue] | None = None
    """The options of `phantom`, if that made the scan."""
    encoding: Encoding | None = None
    volume_mask: BoolArray | None = None
    shots: Array | None = None
    breathing: Array | None = None
    acquired_lines: BoolArray | None = None
    """(..., phase). The lines that the scanner measured, once a correction has filled others."""
    navigators: Stack | None = None
    """(..., direction, coil, phase, sample). Each line's echoes along phase and along the readout.

    An echo spans the field of view of its direction, and is zero where none was taken.
    """
    is_signed: bool = False
    """Whether it came from a real-valued image with negative values, which saving keeps."""
    is_doubtful: bool = False
    """Whether the reader could not settle its axes, domain or line order. The notes say why."""
    has_open_phase_axis: bool = False
    """Whether its only doubt is which axis of the plane is phase."""
    readouts: Readouts | None = None
    """A row for each readout, if the file keeps their order. Restacking the planes drops it."""
    bands: Bands | None = None
    """Set while each slice holds the sum of those that were excited with it."""
    off_grid: OffGrid | None = None
    """The samples that `kspace` was gridded from. Replacing `kspace` alone drops them."""
    protocol: Mapping[str, Any] = field(default_factory=Fields)
    header: Mapping[str, str] = field(default_factory=Fields)

    def __post_init__(self) -> None:
        table = self.readouts
        if table is not None and not (table and table.fits(self.leading_axes, stack_shape(self))):
            object.__setattr__(self, "readouts", None)
        own = self.off_grid if self.off_grid and self.off_grid.gridded is self.kspace else None
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, read_only(value))
        object.__setattr__(self, "off_grid", own and replace(own, gridded=self.kspace))

    @classmethod
    def from_array(
        cls,
        array: ArrayLike,
        axes: str | Sequence[str] | None = None,
        domain: Domain = "kspace",
        *,
        mask: ArrayLike | None = None,
        shots: ArrayLike | None = None,
        breathing: ArrayLike | None = None,
        multiband: int = 1,
    ) -> "Scan":
        """Make a scan from a copy of an array, taken as given: nothing is guessed or recentred.

        Parameters
        ----------
        array
            Centred k-space, complex coil images, or magnitude images.
        axes
            A name for each axis. ``phase`` and ``read`` are required, and ``coil`` is optional.
            ``partition`` is the third encoded axis of a 3D scan, and becomes ``slice``. Any
            other name is a stack of planes. Two axes default to ``"phase,read"``.
        domain
            ``"kspace"`` or ``"image"``.
        mask
            The measured samples of k-space, broadcastable to `array`. Others become zero.
            By default, exact zeros mark what was not measured.
        shots
            For each phase line, the number of the shot that acquired it, in time order.
        breathing
            For each phase line, a belt's or navigator's signal, in any unit. Where slices or
            partitions differ, both take the axes of `array` without ``coil`` and ``read``.
        multiband
            How many slices each plane is the sum of. The scan gets that many times the slices,
            which `sense` separates with a reference scan of them all.

        Examples
        --------
        >>> scan = Scan.from_array(np.ones((6, 8, 2)), axes="phase,read,coil")
        >>> scan.kspace.shape, scan.image().shape
        ((2, 6, 8), (6, 8))
        """
        if domain not in ("kspace", "image"):
            raise KspaceError(f"domain must be 'kspace' or 'image', not {domain!r}.")
        values = checked_samples(array)
        if axes is None and values.ndim > 2:
            raise KspaceError(
                f"Name the axes of this {shape_text(values.shape)} array, "
                "as in axes='coil,phase,read'."
            )
        names = parse_axes("phase,read" if axes is None else axes)
        check_axes_fit(names, values.shape)
        leading = tuple(name for name in names if name not in SCAN_AXES)
        given = None if mask is None else _given_mask(mask, values, names, domain)
        shots = None if shots is None else checked_shots(shots, names, values.shape)
        breathing = None if breathing is None else checked_breathing(breathing, names, values.shape)
        values = _arranged(values, names)
        has_phase = domain == "kspace" or bool(np.iscomplexobj(values) and values.imag.any())
        is_signed = not has_phase and bool(values.real.min() < 0)
        if domain == "image":
            kspace = to_kspace(values)
            measured = _mask_of_images(kspace, has_phase)
        else:
            kspace = values.astype(np.complex64, order="C")
            measured = _each_plane(sampling.mask_from_zeros, kspace) if given is None else given
        kspace *= measured
        encoding: Encoding | None = "2d" if domain == "kspace" else None
        volume_mask = None
        if "partition" in leading:
            encoding, axis = "3d", leading.index("partition")
            if domain == "kspace":
                kspace = to_image(kspace, (axis,))
                measured, volume_mask = split_mask(measured, axis)
        scan = cls(
            kspace=kspace,
            mask=sampling.compact(measured),
            leading_axes=_partitions_as_slices(leading),
            has_phase=has_phase,
            is_signed=is_signed,
            notes=(SIGNED_NOTE,) * is_signed,
            geometry=Geometry(read_first=names.index("read") < names.index("phase")),
            encoding=encoding,
            volume_mask=volume_mask,
            shots=shots,
            breathing=breathing,
        )
        if not isinstance(multiband, int | np.integer) or not 1 <= multiband <= MOST_BANDS:
            raise KspaceError(
                f"multiband must be a whole number from 1 to {MOST_BANDS}, not {multiband!r}."
            )
        return scan if multiband == 1 else with_bands(scan, Bands(int(multiband)))

    @classmethod
    def from_samples(
        cls, samples: ArrayLike, trajectory: ArrayLike, matrix: int | Sequence[int] | None = None
    ) -> "Scan":
        """Make a radial, spiral or PROPELLER scan from copies of its samples and their places.

        Parameters
        ----------
        samples
            Complex (..., coil, readout, sample), in time order. A readout of zeros counts as not
            measured.
        trajectory
            (..., readout, sample, 2), along columns and rows, in cycles per pixel (within 0.5 of
            zero). Its leading axes broadcast to those of the samples.
        matrix
            The image's size, or its (rows, columns). By default, the field of view that the
            samples encode, with any oversampling.

        Examples
        --------
        >>> angles = np.linspace(0, np.pi, 50, endpoint=False)[:, None]
        >>> along = np.arange(-16, 16) / 32
        >>> points = np.stack([np.cos(angles) * along, np.sin(angles) * along], axis=-1)
        >>> Scan.from_samples(np.ones((4, 50, 32), complex), points)
        Scan(coil=4, phase=32, read=32)
        """
        values = np.array(checked_samples(samples), np.complex64, order="C", ndmin=3)
        points = checked_points(trajectory, values.shape)
        off_grid = OffGrid.of(values, points, checked_matrix(matrix, points))
        return scan_off_grid(off_grid, stack_names(values.ndim - 3))

    @property
    def trajectory(self) -> FloatArray | None:
        """(..., readout, sample, 2) as `from_samples` takes it, or None for a Cartesian scan."""
        if self.off_grid is None:
            return None
        points = self.off_grid.points
        return np.broadcast_to(points, (*stack_shape(self), *points.shape[-3:]))

    @property
    def axes(self) -> tuple[str, ...]:
        """The name of each axis of `kspace`."""
        return (*self.leading_axes, *SCAN_AXES)

    def image(self) -> FloatArray:
        """Return the zero-filled root sum of squares, float32 (..., phase, read)."""
        return np.array(self._magnitude)

    @cached_property
    def _magnitude(self) -> Stack:
        return map_planes(
            lambda plane: root_sum_of_squares(to_image(plane)), self.kspace, stack_shape(self)
        )

    def __repr__(self) -> str:
        sizes = zip(self.axes, self.kspace.shape, strict=True)
        return f"Scan({', '.join(f'{name}={size}' for name, size in sizes)})"

    def __deepcopy__(self, memo: object) -> "Scan":
        # napari deep-copies a layer's metadata, and an immutable scan can be shared.
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def stack_shape(scan: Scan) -> Shape:
    return scan.kspace.shape[:-3]


def scan_off_grid(off_grid: OffGrid, leading_axes: tuple[str, ...]) -> Scan:
    return Scan(
        kspace=off_grid.gridded,
        mask=np.ones((*[1] * (off_grid.gridded.ndim - 2), *off_grid.gridded.shape[-2:]), bool),
        leading_axes=leading_axes,
        encoding="2d",
        off_grid=off_grid,
    )


def with_bands(scan: Scan, bands: Bands) -> Scan:
    """Give a scan whose planes are sums of slices a plane for each of those slices."""
    names, factor = scan.leading_axes, bands.factor
    if is_volume(scan) or not scan.has_phase or "slice" in names[:-1]:
        raise KspaceError(
            "Bands need the complex data of a 2D scan, with slice as the last axis of its stack. "
            "Leave multiband out, or check the axes."
        )
    if "slice" not in names:
        scan = _with_slice_axis(scan)
    stack, table = stack_shape(scan), scan.readouts
    per_line: dict[str, Any] = {
        name: for_each_band(getattr(scan, name), -2, factor) for name in ("shots", "breathing")
    }
    note = (
        f"It is a multiband scan: each slice holds the sum of {factor}, until sense or correct "
        "separates them."
    )
    return replace(
        scan,
        kspace=repeated_slices(scan.kspace, len(stack) - 1, factor),
        mask=for_each_band(scan.mask, -4, factor),
        **per_line,
        readouts=table and readouts_for_each_band(table, stack, factor),
        navigators=None,
        bands=bands,
        notes=(*scan.notes, note),
    )


def _with_slice_axis(scan: Scan) -> Scan:
    def widened(values: Any, axis: int) -> Any:
        return values if values is None or values.ndim < -axis else np.expand_dims(values, axis)

    kspace, stack = scan.kspace, (*stack_shape(scan), 1)
    planes = LazyStack(stack, kspace.shape[-3:], kspace.dtype, lambda at: kspace[at[:-1]])
    return replace(
        scan,
        kspace=planes if isinstance(kspace, LazyStack) else np.asarray(planes),
        leading_axes=(*scan.leading_axes, "slice"),
        mask=widened(scan.mask, -4),
        shots=widened(scan.shots, -2),
        breathing=widened(scan.breathing, -2),
        readouts=scan.readouts and replace(scan.readouts, stack=stack),
    )


def split_mask(measured: BoolArray, axis: int) -> tuple[BoolArray, BoolArray | None]:
    """Return `Scan.mask` and `Scan.volume_mask` for samples with partitions along this axis."""
    whole = sampling.compact(measured)
    if whole.shape[axis] == 1:
        return whole, None
    return sampling.compact(np.asarray(whole.any(axis=axis, keepdims=True))), whole


def plane_mask(scan: Scan, index: Shape) -> BoolArray:
    """Return the (phase, read) mask of one plane."""
    masks = np.broadcast_to(scan.mask, (*stack_shape(scan), 1, *scan.kspace.shape[-2:]))
    return np.asarray(masks[index][0])


def plane_calibration(scan: Scan, index: Shape) -> ComplexArray | None:
    if scan.calibration is None:
        return None
    stack = scan.calibration.shape[:-3]
    own = index[len(index) - len(stack) :]
    return scan.calibration[tuple(min(at, size - 1) for at, size in zip(own, stack, strict=True))]


def plane_lines(scan: Scan, values: Array | None, index: Shape) -> Array | None:
    """Return one plane's part of the scan's `shots` or `breathing`."""
    # Every slice of a 3D scan holds all partitions, and so no single time.
    if values is None or (is_volume(scan) and values.ndim > 1):
        return None
    return np.asarray(np.broadcast_to(values, (*stack_shape(scan), values.shape[-1]))[index])


def is_volume(scan: Scan) -> bool:
    """Whether the scan has several slices that were encoded together."""
    sizes = dict(zip(scan.leading_axes, stack_shape(scan), strict=True))
    return scan.encoding == "3d" and sizes.get("slice", 1) > 1


def magnitude(scan: Scan) -> Stack:
    """Return `Scan.image` without a copy, and lazily if the scan is lazy. Do not write to it."""
    return scan._magnitude


def plane_geometry(scan: Scan, index: Shape) -> Geometry:
    """Return the geometry of a stack that starts with this plane."""
    place = dict(zip(scan.leading_axes, index, strict=True))
    return scan.geometry.of_slab(place.get("slab", 0)).advanced(place.get("slice", 0))


def single_plane(scan: Scan, index: Shape) -> Scan:
    """Return one plane as a scan whose leading axes all have length 1."""
    one = tuple(slice(position, position + 1) for position in index)
    table, kspace = None if is_volume(scan) else scan.readouts, scan.kspace[one]
    return replace(
        scan,
        readouts=table and table.picked([index], (1,) * len(index)),
        geometry=plane_geometry(scan, index),
        kspace=kspace,
        off_grid=scan.off_grid and scan.off_grid.of_plane(index, kspace),
        mask=plane_mask(scan, index),
        calibration=plane_calibration(scan, index),
        volume_mask=None,
        bands=None,
        shots=plane_lines(scan, scan.shots, index),
        breathing=plane_lines(scan, scan.breathing, index),
        acquired_lines=plane_lines(scan, scan.acquired_lines, index),
        navigators=None if scan.navigators is None else scan.navigators[one],
    )


def _arranged(values: Array, names: tuple[str, ...]) -> Array:
    if "coil" not in names:
        values, names = values[np.newaxis], ("coil", *names)
    return np.moveaxis(values, [names.index(name) for name in SCAN_AXES], (-3, -2, -1))


def _given_mask(
    mask: ArrayLike, values: Array, names: tuple[str, ...], domain: Domain
) -> BoolArray:
    if domain == "image":
        raise KspaceError("A mask marks samples of k-space. Leave it out for domain='image'.")
    flags = np.asarray(mask)
    if not np.isin(flags, (0, 1)).all():
        raise KspaceError("The mask must hold only true and false, or 1 and 0.")
    try:
        flags = np.broadcast_to(flags.astype(bool), values.shape)
    except ValueError as error:
        raise KspaceError(
            f"A mask of {shape_text(flags.shape)} does not fit an array of "
            f"{shape_text(values.shape)}. Give it the array's axes, in the same order."
        ) from error
    if not values[flags].any():
        raise KspaceError("The mask leaves no signal. Mark the measured samples as true.")
    flags = _arranged(flags, names)
    shared = flags[..., :1, :, :]
    if (flags != shared).any():
        raise KspaceError("The mask differs between coils. Give one that all coils share.")
    return shared.copy()


def _each_plane(find_mask: Callable[[ComplexArray], BoolArray], kspace: ComplexArray) -> BoolArray:
    masks = np.empty((*kspace.shape[:-3], 1, *kspace.shape[-2:]), bool)
    for index in np.ndindex(kspace.shape[:-3]):
        masks[index] = find_mask(kspace[index])
    return masks


def _mask_of_images(kspace: ComplexArray, has_phase: bool) -> BoolArray:
    if has_phase:
        return _each_plane(sampling.mask_from_empty_lines, kspace)
    return np.ones(kspace.shape[-2:], bool)


def _partitions_as_slices(names: tuple[str, ...]) -> tuple[str, ...]:
    renamed = {"partition": "slice", "slice": "slab"} if "partition" in names else {}
    return tuple(renamed.get(name, name) for name in names)

"""How close pictures are, one by one and as sets."""

import math

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

_RADIUS = 5  # of SSIM's window


def psnr(made: Image.Image | np.ndarray, wanted: Image.Image | np.ndarray) -> float:
    """In dB, and 100 for equal pictures. A clip is an array of frames."""
    error = np.square(np.asarray(made, float) - np.asarray(wanted, float)).mean()
    return 10 * math.log10(255**2 / error) if error else 100.0


def ssim(made: Image.Image, wanted: Image.Image) -> float:
    """Wang et al.'s, with a Gaussian window of 1.5 pixels, wherever that window fits into the picture."""
    x, y = np.asarray(made, float) / 255, np.asarray(wanted, float) / 255
    mx, my, xx, yy, xy = (
        gaussian_filter(plane, (1.5, 1.5, 0), radius=_RADIUS) for plane in (x, y, x * x, y * y, x * y)
    )
    light = (2 * mx * my + 0.01**2) / (mx**2 + my**2 + 0.01**2)
    local = light * (2 * (xy - mx * my) + 0.03**2) / (xx - mx**2 + yy - my**2 + 0.03**2)
    inner = local[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
    return float((inner if inner.size else local).mean())


def frechet_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Between Gaussians fitted to two sets of (samples, features)."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    a, b = _covariance_factor(first), _covariance_factor(second)
    shared = np.linalg.norm(a @ b.T, "nuc")  # the trace of the root of the covariances' product
    return float(np.square(first.mean(0) - second.mean(0)).sum() + np.square(a).sum() + np.square(b).sum() - 2 * shared)


def _covariance_factor(samples: np.ndarray) -> np.ndarray:
    """A matrix R whose R.T @ R is the covariance. It has no more rows than there are samples, or features."""
    return np.asarray(np.linalg.qr(samples - samples.mean(0), "r")) / math.sqrt(max(1, len(samples) - 1))


def seam_ratio(made: np.ndarray, wanted: np.ndarray, side: int, patch: int) -> float | None:
    """The error's mean step across the borders of squares, over that across the other borders of patches.

    On (frames, height, width, 3). It is 1 where no seams show, and None if either kind of border is missing.
    """
    error, between, within = np.asarray(made, np.float32) - wanted, [], []
    for axis in (1, 2):
        steps = np.moveaxis(np.abs(np.diff(error, axis=axis)), axis, 0)
        borders = np.arange(patch, error.shape[axis], patch)
        between.append(steps[borders[borders % side == 0] - 1].ravel())
        within.append(steps[borders[borders % side > 0] - 1].ravel())
    at_seams, elsewhere = np.concatenate(between), np.concatenate(within)
    return float(at_seams.mean() / elsewhere.mean()) if at_seams.size and elsewhere.any() else None

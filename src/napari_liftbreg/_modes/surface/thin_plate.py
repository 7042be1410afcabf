"""Fitting a thin plate to scattered heights. Unlike TV, it makes no terraces of a slope."""

import functools
from typing import Any

import numpy as np

from ..._runtime.monitor import report

# Conjugate gradients stop at this root mean square of the residual, over the mean weight.
_TOLERANCE, _MAX_ITERATIONS = 2e-3, 200


@functools.lru_cache(maxsize=1)
def _bending(shape: tuple[int, ...]) -> tuple[Any, np.ndarray]:
    """Return the matrix of the bending energy with free edges, and roughly its eigenvalues.

    With mirrored edges it would be the squared Laplacian, which the cosine transform diagonalises.
    """
    from scipy import sparse

    def squared_differences(size: int, order: int) -> Any:
        matrix = sparse.eye_array(size, format="csr")
        for _ in range(order):
            matrix = matrix[1:] - matrix[:-1]
        return matrix.T @ matrix

    terms = (
        factor * sparse.kron(*map(squared_differences, shape, (order, 2 - order), strict=True))
        for order, factor in enumerate((1, 2, 1))
    )
    laplacian = np.add.outer(*(2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in shape))
    return sparse.dia_array(sum(terms)), np.square(laplacian, dtype=np.float32)


def fit_thin_plate(
    heights: np.ndarray, weights: np.ndarray, stiffness: float, start: np.ndarray
) -> np.ndarray:
    """Minimise Σ weights · (h − heights)² + stiffness · Σ (h_xx² + 2 h_xy² + h_yy²) over h."""
    from scipy.fft import dctn, idctn
    from scipy.sparse.linalg import LinearOperator, cg

    bending, eigenvalues = _bending(heights.shape)
    flat_weights, size, mean_weight = weights.ravel(), heights.size, float(weights.mean())
    inverse = 1 / (mean_weight + stiffness * eigenvalues)

    def normal_equations(vector: np.ndarray) -> np.ndarray:
        report("refining")
        return np.asarray(flat_weights * vector + stiffness * (bending @ vector))

    def preconditioner(vector: np.ndarray) -> np.ndarray:
        image = vector.astype(np.float32).reshape(heights.shape)
        return np.asarray(idctn(dctn(image) * inverse), float).ravel()

    solution, _ = cg(
        LinearOperator((size, size), normal_equations, dtype=float),
        flat_weights * heights.ravel().astype(float),
        start.ravel().astype(float),
        rtol=0,
        atol=_TOLERANCE * mean_weight * size**0.5,
        maxiter=_MAX_ITERATIONS,
        M=LinearOperator((size, size), preconditioner, dtype=float),
    )
    return np.asarray(solution.reshape(heights.shape), np.float32)

"""The tail of a mixture of chi-squares by contour integration, to the same relative accuracy however far out.

With K the cumulant generating function of Σ λ_k χ²₁, the tail at x is (1/2πi) ∫ exp(K(s) − sx) ds/s.
The path is a hyperbola through the integrand's saddlepoint. There the integrand neither oscillates nor
cancels, and it dies away so fast that the trapezoid rule needs a few dozen points.
"""

import numpy as np

from qscan_cli.base.arrays import Array
from qscan_cli.kernels.jit import helper, kernel

STEP, BEND = 0.15, 0.5


@helper
def _saddlepoint(values: Array, x: float, upper: bool) -> tuple[float, float]:
    """The root of K′(s) − x − 1/s on one side of 0, and the derivative there. The largest λ is 1."""
    low, high = (0.0, 0.5) if upper else (-(len(values) / 2 + 1) / x, 0.0)
    s, curvature = (low + high) / 2, 1.0
    for _ in range(200):
        slope, curvature = -x - 1 / s, 1 / (s * s)
        for value in values:
            ratio = value / (1 - 2 * value * s)
            slope += ratio
            curvature += 2 * ratio * ratio
        if slope * slope < 1e-4 * curvature:  # any point near it serves
            break
        low, high = (s, high) if slope < 0 else (low, s)
        newton = s - slope / curvature
        s = newton if low < newton < high else (low + high) / 2
    return s, curvature


@kernel
def mixture_tails(eigenvalues: Array, points: Array) -> Array:
    """P(Σ λ_k χ²₁ > x) for each x in `points`. The eigenvalues are positive and ascending."""
    values, rates, out = np.empty(len(eigenvalues)), np.empty(len(eigenvalues)), np.empty(len(points))
    mean = 0.0
    for k in range(len(values)):  # array expressions would make loading this kernel import much of numba
        values[k] = eigenvalues[k] / eigenvalues[-1]
        mean += values[k]
    for i in range(len(points)):
        x = points[i] / eigenvalues[-1]
        if x < 1e-30 or x > 1e9:
            out[i] = 1.0 if x < 1 else 0.0
            continue
        upper = x >= mean
        centre, curvature = _saddlepoint(values, x, upper)
        width, height = 1 / np.sqrt(curvature), -centre * x
        for k in range(len(values)):
            height -= 0.5 * np.log1p(-2 * values[k] * centre)
            rates[k] = 2 * values[k] / (1 - 2 * values[k] * centre)
        total = 0.5 * width / centre
        for step in range(1, 400):
            cosh, sinh = np.cosh(step * STEP), np.sinh(step * STEP)
            along, up = width * BEND * (cosh - 1), width * sinh
            # Π(1 − rate·(s − centre)). Every factor turns it clockwise by less than π, so counting
            # whole turns gives its logarithm on the right branch.
            real, imag, log_size, turns = 1.0, 0.0, 0.0, 0
            for rate in rates:
                a, b = 1 - rate * along, -rate * up
                was_below = imag < 0
                real, imag = real * a - imag * b, real * b + imag * a
                turns += was_below & (imag >= 0)
                size = abs(real) + abs(imag)
                if not 1e-100 < size < 1e100:
                    real, imag, log_size = real / size, imag / size, log_size + np.log(size)
            size = np.exp(-0.5 * (log_size + np.log(np.hypot(real, imag))) - along * x)
            angle = -0.5 * (np.arctan2(imag, real) - 2 * np.pi * turns) - up * x
            part = size * complex(np.cos(angle), np.sin(angle)) * width * complex(BEND * sinh, cosh)
            part /= complex(centre + along, up)
            total += part.imag
            if abs(part) < 1e-10 * abs(total):
                break
        tail = np.exp(height + np.log(abs(total) * STEP / np.pi))
        out[i] = tail if upper else 1 - tail
    return out

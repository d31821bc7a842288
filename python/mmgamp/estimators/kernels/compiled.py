"""The functions of `reference` in single precision, as branch-free loops that LLVM vectorises."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import float32 as f32

from ...dsp.jit import inline, kernel
from .reference import LAPLACE_MAX_SPREAD, MAX_SHARE

# erfcx(z/√2) = q·polynomial(2q - 1) with q = 1/(1 + 0.3 z): a Chebyshev fit, good to 1e-7.
_ERFCX = tuple(map(f32, [
    -6.05402963e-05, 0.000130005445, 0.000536846922, -0.0011090919, -0.00483747576,
    0.00361951005, 0.0555194714, 0.173101102, 0.329158993, 0.443941191,
]))  # fmt: skip
_EXP = tuple(f32(1 / math.factorial(n)) for n in range(6, -1, -1))


@inline
def _erfcx(q: Any) -> Any:
    x, c = q + q - f32(1), _ERFCX
    high = (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]
    return q * (((((high * x + c[5]) * x + c[6]) * x + c[7]) * x + c[8]) * x + c[9])


@inline
def _decay(x: Any) -> Any:
    """exp(-x) for x ≥ 0, as the 32nd power of a Taylor series; it levels off at 1e-12."""
    y, c = min(x, f32(28)) * f32(-1 / 32), _EXP
    y = (((((c[0] * y + c[1]) * y + c[2]) * y + c[3]) * y + c[4]) * y + c[5]) * y + c[6]
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@inline
def _laplace_moments(t: Any, c: Any) -> Any:
    one, gap = f32(1), t - c
    u, v = one + f32(0.3) * abs(gap), one + f32(0.3) * (t + c)
    both = one / (u * v)
    near, far = _erfcx(v * both), _erfcx(u * both)
    beyond = max(gap, f32(0))
    fade = _decay(f32(0.5) * beyond * beyond)
    same, other = (f32(2) - fade * near) if gap > 0 else near, fade * far
    norm = one / (same + other)
    flipped, edge = other * norm, f32(0.7978845608) * fade * norm
    twice = c + c
    variance = one + twice * (twice * flipped * (one - flipped) - edge)
    return gap + twice * flipped, variance, gap + f32(2) * (edge - t * flipped)


@kernel
def laplace_denoise(R: Any, r_var: Any, b: float) -> Any:
    X, x_var = np.empty_like(R), np.empty_like(r_var)
    r, x = R.reshape(-1).view(f32), X.reshape(-1).view(f32)
    var_in, var_out = r_var.reshape(-1), x_var.reshape(-1)
    cap, inverse_b, total = f32((LAPLACE_MAX_SPREAD * b) ** 2), f32(1 / b), f32(0)
    for n in range(var_in.size):
        var = f32(0.5) * var_in[n]
        capped = min(var, cap)
        deviation = np.sqrt(capped)
        scale, c = deviation / var, deviation * inverse_b
        real = _laplace_moments(abs(r[2 * n]) * scale, c)
        imag = _laplace_moments(abs(r[2 * n + 1]) * scale, c)
        x[2 * n] = np.copysign(deviation * real[0], r[2 * n])
        x[2 * n + 1] = np.copysign(deviation * imag[0], r[2 * n + 1])
        var_out[n] = capped * (real[1] + imag[1])
        total += deviation * (real[2] + imag[2])
    return X, x_var, total / r.size


@kernel
def mixture_denoise(R: Any, r_var: Any, variances: Any, weights: Any) -> Any:  # noqa: C901
    X, x_var = np.empty_like(R), np.empty_like(r_var)
    components, columns = len(weights), R.shape[1]
    counts, ratios = np.zeros(components), np.zeros(components)
    inverse, odds = np.empty((components, columns), f32), np.empty((components, columns), f32)
    power, least = np.empty(columns, f32), np.empty(columns, f32)
    norm, mean, spread = np.empty(columns, f32), np.empty(columns, f32), np.empty(columns, f32)
    for row in range(len(R)):
        r, x, noise = R[row].view(f32), X[row].view(f32), r_var[row]
        for n in range(columns):
            power[n] = r[2 * n] * r[2 * n] + r[2 * n + 1] * r[2 * n + 1]
            least[n], norm[n], mean[n], spread[n] = f32(3e38), f32(0), f32(0), f32(0)
        for j in range(components):
            for n in range(columns):
                inverse[j, n] = f32(1) / (variances[j, row, n] + noise[n])
                least[n] = min(least[n], inverse[j, n])
        for j in range(components):
            weight = f32(weights[j])
            for n in range(columns):
                odds[j, n] = weight * inverse[j, n] * _decay(power[n] * (inverse[j, n] - least[n]))
                norm[n] += odds[j, n]
                mean[n] += odds[j, n] * variances[j, row, n] * inverse[j, n]
        for n in range(columns):
            norm[n] = f32(1) / norm[n]
            mean[n] *= norm[n]
        for j in range(components):
            count, ratio = f32(0), f32(0)
            for n in range(columns):
                share, shrink = odds[j, n] * norm[n], variances[j, row, n] * inverse[j, n]
                spread[n] += share * (shrink - mean[n]) * (shrink - mean[n])
                count += share
                ratio += share * inverse[j, n] * (shrink * power[n] + noise[n])
            counts[j] += count
            ratios[j] += ratio
        for n in range(columns):
            x[2 * n], x[2 * n + 1] = mean[n] * r[2 * n], mean[n] * r[2 * n + 1]
            x_var[row, n] = mean[n] * noise[n] + power[n] * spread[n]
    return X, x_var, counts, ratios


@kernel
def gamp_scores(X: Any, a: Any, W: Any, p_var: Any, noise: float, damping: float) -> Any:
    s_var = np.empty_like(p_var)
    for row in range(len(X)):
        s_var[row] = 1 / (p_var[row] + noise)
        fresh = f32(damping * s_var[row])
        kept = f32(1 - damping + fresh * p_var[row])
        a[row] = kept * a[row] + fresh
        x, w = X[row].view(f32), W[row].view(f32)
        for n in range(len(w)):
            w[n] = kept * w[n] + fresh * x[n]
    return s_var


@kernel
def gamp_back(a: Any, W: Any, matched: Any, WG: Any) -> Any:
    total = 0.0
    for row in range(len(W)):
        w, m, out = W[row].view(f32), matched[row].view(f32), WG[row].view(f32)
        scale, explained = a[row], f32(0)
        for n in range(len(w)):
            back = scale * m[n] - out[n]
            out[n] = back
            explained += w[n] * (scale * m[n] + back)
        total += float(explained)
    return total


@kernel
def pseudo_data(X: Any, back: Any, row_var: Any, column_var: Any) -> Any:
    R, r_var = np.empty_like(X), np.empty(X.shape, f32)
    for row in range(len(X)):
        x, g, r = X[row].view(f32), back[row].view(f32), R[row].view(f32)
        scale, out = row_var[row], r_var[row]
        for n in range(len(column_var)):
            var = scale * column_var[n]
            out[n] = var
            r[2 * n] = x[2 * n] + var * g[2 * n]
            r[2 * n + 1] = x[2 * n + 1] + var * g[2 * n + 1]
    return R, r_var


@kernel
def blend(old: Any, new: Any, damping: float) -> Any:
    a, b = old.reshape(-1).view(f32), new.reshape(-1).view(f32)
    share, change, size = f32(damping), f32(0), f32(0)
    for n in range(a.size):
        step = b[n] - a[n]
        a[n] += share * step
        change += step * step
        size += b[n] * b[n]
    return change, size


@kernel
def plane_waves(theta: Any, rates: Any, out: Any) -> None:
    dims, size = rates.shape
    phase, cosine, sine = np.empty(size), np.empty(size), np.empty(size)
    for path in range(len(theta)):
        phase[:] = 0.0
        for dim in range(dims):
            for n in range(size):
                phase[n] += theta[path, dim] * rates[dim, n]
        for n in range(size):  # Taylor series at an eighth of the angle, doubled three times
            x = 0.125 * (phase[n] - 2 * np.pi * np.rint(phase[n] / (2 * np.pi)))
            q = x * x
            s = x * (1 - q / 6 * (1 - q / 20 * (1 - q / 42 * (1 - q / 72))))
            c = 1 - q / 2 * (1 - q / 12 * (1 - q / 30 * (1 - q / 56 * (1 - q / 90))))
            c, s = c * c - s * s, 2 * c * s
            c, s = c * c - s * s, 2 * c * s
            cosine[n], sine[n] = c * c - s * s, 2 * c * s
        for n in range(size):
            out[0, path, n] = complex(cosine[n], sine[n])
        for dim in range(dims):
            for n in range(size):
                out[1 + dim, path, n] = complex(-rates[dim, n] * sine[n], rates[dim, n] * cosine[n])


@kernel
def mirror(upper: Any) -> None:
    for i in range(len(upper)):
        for j in range(i + 1, len(upper)):
            upper[j, i] = upper[i, j]
            upper[i, j] = np.conj(upper[i, j])


@kernel
def join_grams(first: Any, second: Any, gains: Any, out: Any) -> None:
    split, ones = len(first), np.ones_like(gains)
    for i in range(len(out)):
        for p in range(len(gains)):
            scale = np.conj(gains[p]) if i else ones[p]
            for j in range(len(out)):
                a = first[i if i < split else 0, p, j if j < split else 0]
                b = second[max(i - split + 1, 0), p, max(j - split + 1, 0)]
                row, scales = out[i, p, j], gains if j else ones
                for q in range(len(row)):
                    row[q] = a[q] * b[q] * scales[q] * scale


@kernel
def extrinsic(
    X: Any, R: Any, posterior_var: Any, r_var: Any, mean: Any, var: Any, damping: float
) -> None:
    for row in range(len(X)):
        share = min(posterior_var[row] / r_var[row], MAX_SHARE)
        kept, of_x = f32(1 - damping), f32(damping / (1 - share))
        of_r = f32(damping * share / (1 - share))
        x, r, out = X[row].view(f32), R[row].view(f32), mean[row].view(f32)
        for n in range(len(out)):
            out[n] = kept * out[n] + of_x * x[n] - of_r * r[n]
        var[row] = (
            kept * np.sqrt(var[row]) + damping * np.sqrt(r_var[row] * share / (1 - share))
        ) ** 2


@kernel
def vamp_output(Z: Any, fitted: Any, gains: Any, var: Any, noise: float) -> Any:
    scores, sums, floor = np.empty_like(Z), np.empty((3, len(Z))), f32(noise)
    for row in range(len(Z)):
        z, p, s = Z[row].view(f32), fitted[row].view(f32), scores[row].view(f32)
        gain, row_var = gains[row], f32(var[row])
        precision = residual_dof = rss = f32(0)
        for k in range(len(gain)):
            s_var = f32(1) / (gain[k] * row_var + floor)
            real, imag = (z[2 * k] - p[2 * k]) * s_var, (z[2 * k + 1] - p[2 * k + 1]) * s_var
            s[2 * k], s[2 * k + 1] = real, imag
            precision += gain[k] * s_var
            residual_dof += s_var
            rss += real * real + imag * imag
        sums[0, row], sums[1, row], sums[2, row] = precision, noise * residual_dof, noise * rss
    return scores, sums

"""The poles of a lumped circuit, from samples of its frequency response.

The response is a rational function, so a few samples fix its poles however sharp they are. They are the eigenvalues of
the Loewner pencil (Mayo and Antoulas, Linear Algebra and its Applications 425, 2007).
"""

import math

import numpy as np

from ptspice.arrays import Complexes, Floats

SAMPLES_A_DECADE = 20
_NOISE = 1e-9  # of the largest singular value
_FAINTEST_PATTERN = 1e-7  # likewise
_LEAST_SHARE = 1e-5  # of the response at its own frequency. A pole with less is an artefact of the fit.


def growing_poles(omegas: Floats, responses: Complexes) -> list[complex]:
    """Those in the right half plane and within the sampled range, one of each conjugate pair.

    `responses` has a row for each node. Each decade is fitted by itself, which keeps the pencil well conditioned.
    """
    found: list[complex] = []
    margin = SAMPLES_A_DECADE // 4
    for first in range(0, len(omegas) - 1, SAMPLES_A_DECADE):
        low, high = omegas[first], omegas[min(first + SAMPLES_A_DECADE, len(omegas) - 1)]
        band, centre = slice(max(first - margin, 0), first + SAMPLES_A_DECADE + margin), math.sqrt(low * high)
        poles = centre * _poles(1j * omegas[band] / centre, _blend(responses[:, band]))
        found += [pole for pole in poles.tolist() if pole.real > 0 and low <= abs(pole) < high]
    return [pole for pole in found if pole.imag > -1e-3 * abs(pole)]


def _blend(responses: Complexes) -> Complexes:
    """One response with the poles of all. Each independent pattern counts alike, or a floating node would mask them."""
    levelled = responses / np.linalg.norm(responses, axis=0)
    patterns, sizes, _ = np.linalg.svd(np.hstack([levelled.real, levelled.imag]), full_matrices=False)
    kept = sizes > _FAINTEST_PATTERN * sizes[0]
    each = patterns[:, kept].T @ responses
    return np.asarray((each / np.linalg.norm(each, axis=1, keepdims=True)).sum(axis=0))


def _poles(s: Complexes, response: Complexes) -> Complexes:
    # Two known stable poles make the function fall at infinity, as the pencil needs.
    values = response / (s + 1) ** 2
    (left, v), (right, w) = (
        (np.append(s[half::2], s[half::2].conj()), np.append(values[half::2], values[half::2].conj()))
        for half in (0, 1)
    )
    gaps = left[:, None] - right
    rows, sizes, columns = np.linalg.svd((v[:, None] - w) / gaps, full_matrices=False)
    order = int((sizes > _NOISE * sizes[0]).sum())
    shifted = ((left * v)[:, None] - right * w) / gaps
    poles = np.linalg.eigvals(rows[:, :order].conj().T @ shifted @ columns[:order].conj().T / sizes[:order, None])
    terms = 1 / (np.append(left, right)[:, None] - poles)
    residues = np.linalg.lstsq(terms, np.append(v, w), rcond=None)[0]
    around = np.interp(np.abs(poles), s.imag, np.abs(values))
    return np.asarray(poles[np.abs(residues) > _LEAST_SHARE * around * np.abs(poles)])

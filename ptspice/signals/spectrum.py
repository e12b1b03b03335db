"""The spectrum of a stretch of waveform: where its tones are, and how much noise lies between them."""

import math
from dataclasses import dataclass

import numpy as np

from ptspice.arrays import Floats

_NOISE_BANDWIDTH = 1.727  # of the Blackman window, in bins (Harris, Proc. IEEE 66, 1978)
_RAYLEIGH_MEDIAN = math.sqrt(2 * math.log(2))


@dataclass(frozen=True)
class Spectrum:
    """Peak amplitudes by bin. Bin n is n cycles in `duration`."""

    amplitudes: Floats
    duration: float

    def strongest(self) -> float:
        """Return the frequency of the highest peak, interpolated between bins."""
        return self._frequency_of(1 + int(np.argmax(self.amplitudes[1:-1])))

    def at(self, frequency: float) -> float:
        """Return the amplitude of a tone at `frequency`. It reads up to 12% low between two bins."""
        return float(self.amplitudes[min(round(frequency * self.duration), len(self.amplitudes) - 1)])

    def total(self) -> float:
        """Return the amplitude of one tone that has the power of the whole spectrum."""
        return math.sqrt(np.sum(self.amplitudes**2) / _NOISE_BANDWIDTH)

    def highest(self, low: float, high: float) -> float:
        """Return the largest amplitude between two frequencies."""
        return float(np.max(self.amplitudes[round(low * self.duration) : round(high * self.duration) + 1], initial=0))

    def noise(self, frequency: float) -> float:
        """Return the standard deviation that noise gives to an amplitude measured over one cycle of `frequency`.

        It is the median of the bins around `frequency`, so that a beat or a drift does not pass for noise.
        """
        cycles = frequency * self.duration
        band = self.amplitudes[max(int(0.25 * cycles), 1) : max(int(2 * cycles), 64)]
        return float(np.median(band)) / _RAYLEIGH_MEDIAN * math.sqrt(cycles / _NOISE_BANDWIDTH)

    def strongest_stranger(self, frequency: float) -> float | None:
        """Return the frequency of the highest peak that is neither a harmonic of `frequency` nor baseline wander."""
        cycles = frequency * self.duration
        bins = np.arange(1, len(self.amplitudes) - 1)
        level = self.amplitudes[1:-1]
        is_peak = (level >= self.amplitudes[:-2]) & (level >= self.amplitudes[2:])
        is_apart = np.abs(bins - cycles * np.round(bins / cycles)) >= 1.5
        found = bins[is_peak & is_apart & (bins > max(cycles / 20, 2))]
        return self._frequency_of(found[np.argmax(self.amplitudes[found])]) if len(found) else None

    def _frequency_of(self, peak: int) -> float:
        left, top, right = np.log(self.amplitudes[peak - 1 : peak + 2] + np.finfo(float).tiny)
        bend = left - 2 * top + right
        shift = np.clip(0.5 * (left - right) / bend, -0.5, 0.5) if bend < 0 else 0.0
        return float((peak + shift) / self.duration)


def spectrum(time: Floats, values: Floats) -> Spectrum:
    """Resample evenly, take out the baseline, and transform."""
    count = _fast_length(len(time))
    ramp = np.linspace(-1, 1, count, endpoint=False)
    duration = float(time[-1] - time[0])
    even = np.interp(time[0] + (ramp + 1) * (duration / 2), time, values)
    cosine = np.cos(np.pi * ramp)
    window = 0.34 + cosine * (0.5 + 0.16 * cosine)
    even -= np.sum(window * even) / np.sum(window)
    even -= ramp * (np.sum(window * ramp * even) / np.sum(window * ramp**2))
    return Spectrum(np.abs(np.fft.rfft(even * window)) * (2 / np.sum(window)), duration)


def _fast_length(count: int) -> int:
    """Round up to a length with small prime factors."""
    power = 1 << max(count.bit_length() - 4, 0)
    return next(factor * power for factor in (8, 9, 10, 12, 14, 15, 16) if factor * power >= count)

"""A header, compiled as strictly as a user might, and run on some readings."""

import subprocess

import numpy as np

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wconversion", "-Wshadow", "-Werror"]
_MAIN = r"""
#include "ptspice_readout.h"
#include "ptspice_readout.h"
#include <stdio.h>
int read_elsewhere(float amplitude, float frequency, float *R2);
int main(void)
{
    float amplitude, frequency;
    int size = (int)(sizeof ptspice_network + sizeof ptspice_knots + sizeof ptspice_gain);
    printf("%d %d 0\n", PTSPICE_READOUT_FORMAT, size);
    while (scanf("%f %f", &amplitude, &frequency) == 2) {
        float R2 = -1.0f, again = -1.0f, celsius = -999.0f;
        int code = ptspice_read(amplitude, frequency, &R2);
        if (code != read_elsewhere(amplitude, frequency, &again)) return 1;
#ifdef PTSPICE_HAS_TEMPERATURE
        ptspice_temperature(R2, &celsius);
#endif
        printf("%d %.9g %.9g\n", code, (double)R2, (double)celsius);
    }
    return 0;
}
"""
_SECOND = """#include "ptspice_readout.h"
int read_elsewhere(float a, float f, float *R2) { return ptspice_read(a, f, R2); }
"""


class HeaderProgram:
    def __init__(self, header, folder, flags=()):
        sources = {"main.c": _MAIN, "second.c": _SECOND, "unused.c": '#include "ptspice_readout.h"\n'}
        for name, text in {"ptspice_readout.h": header, **sources}.items():
            (folder / name).write_text(text, encoding="ascii")
        done = subprocess.run(
            ["cc", *STRICT, *flags, *sources, "-o", "read"], cwd=folder, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        self._program = folder / "read"
        self.format, self.data_bytes, _ = self._run("")[0]

    def read(self, readings):
        """The code, R2 and temperature of each (amplitude, frequency). R2 stays at −1 where it is not written."""
        return self._run("".join(f"{amplitude:.9g} {frequency:.9g}\n" for amplitude, frequency in readings))[1:].T

    def _run(self, text):
        done = subprocess.run([self._program], input=text, capture_output=True, text=True, check=True, timeout=60)
        return np.array(done.stdout.split(), float).reshape(-1, 3)

"""Time the redraw of `ptspice live` in Chromium, from a slider's move until the new curves are painted.

The design is examples/tune.toml, and nothing is cached at the start. Each move comes while SPICE is still busy with the
one before. Exits with 1 if a median is over its target. It needs `scripts/setup.sh --dev` and an idle machine.
"""

import statistics
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from live_page import Server, Tab, chromium  # noqa: E402

TARGETS = {"C1": 150, "I_tail": 400}
POSITIONS = {
    "C1": (0.45, 0.35, 0.3, 0.26, 0.2, 0.1, 0.7, 0.9, 0.28),
    "I_tail": (0.55, 0.45, 0.4, 0.3, 0.2, 0.6, 0.7, 0.8, 0.52),
}
PAUSE = 600  # ms between moves

# Only the first drawing of a design has as few as 9 points. Bokeh paints in the next frame, and the second shows it.
MOVE = """([name, value]) => new Promise(resolve => {
  const model = name => Bokeh.documents[0].get_model_by_name(name)
  const source = model("theory"), began = performance.now()
  const drawn = () => {
    if (source.data.k.filter((_, row) => source.data.kind[row] == "cold").flat().length > 9) return
    source.properties.data.change.disconnect(drawn)
    requestAnimationFrame(() => requestAnimationFrame(() => resolve(performance.now() - began)))
  }
  source.properties.data.change.connect(drawn)
  model(name).value = value
})"""


def redraw_time(tab: Tab, widget: str, value: object) -> float:
    tab.page.wait_for_timeout(PAUSE)
    return tab.page.evaluate(MOVE, [widget, value])


def main() -> int:
    missed = False
    with (
        tempfile.TemporaryDirectory() as cache,
        Server(ROOT / "examples" / "tune.toml", environment={"PTSPICE_CACHE": cache}) as server,
        chromium() as browser,
    ):
        tab = Tab(browser, server.address)
        tab.wait_for_spice()
        tab.page.wait_for_timeout(3000)  # an idle page benches the currents that its slider can reach
        for key, positions in POSITIONS.items():
            times = [redraw_time(tab, f"slider-{key}", position) for position in positions]
            median = statistics.median(times)
            missed |= median > TARGETS[key]
            print(
                f"{key:7} median {median:4.0f} ms, worst {max(times):4.0f} ms of {len(times)}; target {TARGETS[key]} ms"
            )
        print(
            f"I_tail typed past the slider's end, with new benches: {redraw_time(tab, 'value-I_tail', '12mA'):.0f} ms"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

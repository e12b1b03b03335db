"""A figure that shows itself, although it was made without pyplot."""

import io
import sys

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ptspice.report.notebook import in_notebook


class ResultFigure(Figure):
    def _repr_png_(self) -> bytes:
        """`savefig` gives the same picture, but draws it twice."""
        image, own_canvas, own_dpi = io.BytesIO(), self.canvas, self.dpi
        canvas = FigureCanvasAgg(self)
        self.set_dpi(130)
        canvas.print_png(image)  # type: ignore[no-untyped-call]
        self.set_dpi(own_dpi)
        self.set_canvas(own_canvas)
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Show the figure under the notebook's cell, or else in a window, as `pyplot.show` does."""
        if in_notebook():
            sys.modules["IPython.display"].display(self)
            return
        from matplotlib import pyplot

        # pyplot opens windows only for figures of its own, so this one takes over the canvas of a blank one.
        canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()

"""The figure that a public ``plot`` method returns."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


class ShownFigure(Figure):
    def _repr_html_(self) -> str | None:
        # A notebook shows a cell's value, and then every open figure. Once is enough.
        if "inline" in plt.get_backend():
            plt.close(self)
        return super()._repr_html_()  # type: ignore[misc, no-any-return]

"""What values share in a notebook: `plot()`, a rich display, and tables for other libraries."""

import base64
import html
import io
from importlib import import_module
from typing import Any, ClassVar

from ..errors import DesignError, InputError


class Displayed:
    """A value that plots itself. It knows its plot function only by its public name."""

    _plotted_by: ClassVar[str]

    def plot(self, *axes: Any, **options: Any) -> Any:
        """Draw the usual picture of this value.

        Parameters
        ----------
        *axes, **options
            As for its `plot_` function.

        Returns
        -------
        Axes or array of Axes
        """
        package = import_module(__name__.partition(".")[0])
        return getattr(package, self._plotted_by)(self, *axes, **options)

    def _repr_html_(self) -> str:
        import matplotlib.pyplot as plt

        page, before = f"<pre>{html.escape(repr(self))}</pre>", set(plt.get_fignums())
        try:
            self.plot()
            plt.gcf().savefig(picture := io.BytesIO(), format="png", dpi=80, bbox_inches="tight")
        except DesignError:
            return page
        finally:
            # The notebook would show an open figure a second time.
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
        content = base64.b64encode(picture.getvalue()).decode()
        return f'{page}<img alt="{self._plotted_by}" src="data:image/png;base64,{content}">'


def optional_library(name: str) -> Any:
    """xarray or pandas, which only conversions need."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}. Install it with: pip install {name}") from None

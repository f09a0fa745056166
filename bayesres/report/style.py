"""One look for every plot."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

#: Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN = COLOURS[:3]
GREY = "#555555"
DIVERGING = "RdBu_r"


def prepared(ax: Axes | None, title: str, x: str, y: str, converged: bool = True) -> Axes:
    """The given axes, or new ones, labelled and in the house style."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7, 3.8), layout="constrained")[1]
    ax.set_title(literal(title if converged else f"NOT CONVERGED: {title}"), loc="left")
    ax.set(xlabel=literal(x), ylabel=literal(y), axisbelow=True)
    ax.set_prop_cycle(color=COLOURS)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(label: object) -> str:
    """A label that Matplotlib prints as typed, and never as mathematics."""
    return str(label).replace("$", r"\$")


def short_amount(value: float, largest: float = 0.0) -> str:
    """An amount as 9,500, 125k, 3.4m or 1.2bn, in the unit of the largest that stands beside it."""
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if value and max(abs(value), largest) >= max(size, 1e5):
            return f"{value / size:,.4g}{suffix}"
    return f"{value:z,.4g}" if abs(value) < 1000 else f"{value:,.0f}"


def amounts_on(axis: Any) -> None:
    """Give an axis readable amounts."""
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: short_amount(value, max(abs(axis.get_view_interval()))))
    )


def labels_on(axis: Any, labels: Any, most: int = 12) -> None:
    """Put labels at positions 0, 1, ..., leaving some out where they would collide."""
    texts = [literal(label) for label in labels]
    step = -(-len(texts) // most)
    slanted = axis.axis_name == "x" and sum(len(text) + 1 for text in texts[::step]) > 36
    style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axis.set_ticks(range(0, len(texts), step), texts[::step], **style)


def legend(ax: Axes) -> None:
    """A legend without a frame."""
    ax.legend(frameon=False, fontsize="small")

"""Find the text of a matplotlib figure that is cut off, or lies on other text."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg

SLACK = 1.5  # pixels, since the box of a text is a little larger than its ink


def texts(figure):
    """Return every text that the figure shows."""
    found = list(figure.texts)
    for ax in figure.axes:
        found += [ax.title, *(ax.get_legend().get_texts() if ax.get_legend() else [])]
        for axis in filter(lambda axis: axis.get_visible(), (ax.xaxis, ax.yaxis)):
            low, high = sorted(axis.get_view_interval())
            ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
            found += [axis.label, axis.get_offset_text()]
            found += [label for tick in ticks for label in (tick.label1, tick.label2)]
    return [text for text in found if text.get_visible() and text.get_text().strip()]


def smallest_points(figure):
    return min(text.get_fontsize() for text in texts(figure))


def faults(figure, is_drawn=False):
    canvas = FigureCanvasAgg(figure)
    if not is_drawn:
        figure.draw_without_rendering()
    renderer = canvas.get_renderer()
    boxes = [(text.get_text(), text.get_window_extent(renderer).padded(-SLACK)) for text in texts(figure)]
    found = [
        f"{text!r} is cut off"
        for text, box in boxes
        if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    ]
    return found + [
        f"{a!r} lies on {b!r}" for (a, one), (b, two) in combinations(boxes, 2) if one.overlaps(two)
    ]

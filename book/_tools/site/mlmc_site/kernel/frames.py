"""Images that have a second layout, which the browser chooses on a narrow screen."""

from dataclasses import dataclass

from matplotlib.figure import Figure

from mlmc_lab.display._frames import Frame, Output, html_output, to_frame
from mlmc_lab.display.figures import BookFigure

from .phone import phone_layout

_PHONE = "(max-width: 576px)"


@dataclass(frozen=True)
class PageFrame(Frame):
    """An image for a page of the site, with its version for phones if it has one."""

    phone: Frame | None

    def html(self, alt: str) -> str:
        image, phone = super().html(alt), self.phone
        if phone is None:
            return image
        source = f'<source media="{_PHONE}" srcset="{phone.uri()}" {phone.size_attributes()}>'
        return f"<picture>{source}{image}</picture>"

    def outputs(self, alt: str, classes: str) -> list[Output]:
        """The site keeps an image that is inside HTML, so no PNG is made."""
        return [html_output(f'<div class="{classes}">{self.html(alt)}</div>', f"[Figure: {alt}]")]


def add_phone_version(frame: Frame, figure: Figure) -> PageFrame:
    """`frame` is the image of `figure`. Only the book's own figures have a layout for phones."""
    phone = None
    if hasattr(figure, "draw_for_phone"):  # a lab's figure, whose text must be wrapped again
        phone = to_frame(figure.draw_for_phone())
    elif isinstance(figure, BookFigure):
        phone = to_frame(phone_layout(figure))
    return PageFrame(frame.data, frame.width, frame.height, phone)

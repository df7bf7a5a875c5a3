"""A lab: a generator that takes the values of controls, and yields better and better `View`s."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks, _mode
from mlmc_lab.sampling.errors import WARN_TO
from mlmc_lab.sampling.progress import REPORT_TO

from .controls import Field, Menu, Slider
from .view import Progress, Reply, View

_FIRST_SEED = 1


def _ignore(done: float, total: float) -> None:
    pass


class Mistake(ValueError):
    """Errors in what the reader typed. `messages` maps the name of a control to its error."""

    def __init__(self, **messages: str) -> None:
        super().__init__(" ".join(f"{name}: {text}" for name, text in messages.items()))
        self.messages = messages


@dataclass(frozen=True)
class Lab:
    """`lab(**values)` returns the lab's last view, and `lab.show(**values)` displays the lab.

    Both take a value for any of the controls, and a `seed`.

    Attributes:
        compute: A generator function of the seed and of a value for every control. It yields a
            first view quickly, and then further views as it draws more samples.
        alt: What the lab shows, for readers who cannot see it.
        stills: The values of the first control for which the website keeps an image.
        controls: The controls, by the names of the arguments of `compute`.
        address_defaults: For a lab with text fields, whose settings the website keeps in the
            page's address: the value of each setting that an address leaves out.
    """

    compute: Callable[..., Iterator[View]]
    alt: str
    stills: Sequence[Any]
    controls: dict[str, Slider | Menu | Field]
    address_defaults: Mapping[str, Any] | None = None

    @property
    def name(self) -> str:
        return self.compute.__name__

    def settings(self, /, **values: Any) -> dict[str, Any]:
        """Check the given values, and fill in the starting values of the rest, with the seed."""
        if unknown := values.keys() - {*self.controls, "seed"}:
            known = ", ".join([*self.controls, "seed"])
            raise TypeError(f"the lab {self.name} takes {known}; got {', '.join(sorted(unknown))}")
        chosen: dict[str, Any] = {}
        for name, control in self.controls.items():
            chosen[name] = control.validate(name, values.get(name, control.start))
            values = {**getattr(control, "sets", {}).get(chosen[name], {}), **values}
        return chosen | {"seed": _checks.integer("seed", values.get("seed", _FIRST_SEED))}

    def __call__(self, /, **values: Any) -> View:
        return deque(self.views(values), maxlen=1).pop()

    def views(self, values: Mapping[str, Any], progress: Progress = _ignore) -> Iterator[View]:
        """Yield each view as it is computed, with the package's warnings added to its notes.

        `progress(done, total)` is called during the work. It can raise `Stopped` to end the work.
        """
        context, warned = copy_context(), list[str]()
        context.run(REPORT_TO.set, progress)
        context.run(WARN_TO.set, lambda warning: warned.append(str(warning)))
        views, next_view = self.compute(**self.settings(**values)), np.errstate(all="ignore")(next)
        while view := context.run(next_view, views, None):
            yield replace(view, notes=list(dict.fromkeys([*view.notes, *warned])))

    def replies(self, values: Mapping[str, Any], progress: Progress) -> Iterator[Reply]:
        """Like `views`, for a user interface. An error is not raised, but is the last reply."""
        try:
            yield from map(Reply, self.views(values, progress))
        except Mistake as mistake:
            yield Reply(mistakes=mistake.messages)
        except Exception as error:
            yield Reply(error=f"{type(error).__name__}: {error}")

    def show(self, /, **values: Any) -> None:
        """Display the lab, with its controls at their starting values or at those given."""
        settings = self.settings(**values)
        if site := _mode.site_plugin():
            site.show_lab(self, settings)
        else:
            from .widgets import LabWidget  # not at the top, because the browser has no ipywidgets

            LabWidget(self, settings)


def lab(
    alt: str,
    stills: Sequence[Any],
    address_defaults: Mapping[str, Any] | None = None,
    **controls: Slider | Menu | Field,
) -> Callable[[Callable[..., Iterator[View]]], Lab]:
    """Return a decorator that makes a `Lab`. The arguments are those of `Lab`."""
    return lambda compute: Lab(compute, alt, stills, controls, address_defaults)

"""A lab: a function from the values of controls to a `View`, for the site and for notebooks."""

from collections.abc import Callable, Mapping, Sequence
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlmc_lab import _checks, _mode
from mlmc_lab.sampling.errors import WARN_TO
from mlmc_lab.sampling.progress import REPORT_TO

from .controls import Field, Menu, Slider
from .view import Reply, View

_FIRST_SEED = 1


class Mistake(ValueError):
    """Errors in what the reader typed. `messages` maps the name of a control to its error."""

    def __init__(self, **messages: str) -> None:
        super().__init__(" ".join(f"{name}: {text}" for name, text in messages.items()))
        self.messages = messages


@dataclass(frozen=True)
class Lab:
    """`lab(**values)` returns the lab's data, and `lab.show(**values)` displays the lab.

    Both take a value for any of the controls, and a `seed`.

    Attributes:
        compute: A function of the seed and of a value for every control.
        alt: What the lab shows, for readers who cannot see it.
        stills: The values of the first control for which the website keeps an image.
        controls: The controls, by the names of the arguments of `compute`.
    """

    compute: Callable[..., View]
    alt: str
    stills: Sequence[Any]
    controls: dict[str, Slider | Menu | Field]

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
        return self._view(values, lambda done, total: None)

    def reply(self, values: Mapping[str, Any], progress: Callable[[float, float], None]) -> Reply:
        """Compute the view for a user interface, which shows errors and does not raise them.

        `progress(done, total)` is called during the work. It can raise `Stopped` to end the work.
        """
        try:
            return Reply(self._view(values, progress))
        except Mistake as mistake:
            return Reply(mistakes=mistake.messages)
        except Exception as error:
            return Reply(error=f"{type(error).__name__}: {error}")

    def _view(self, values: Mapping[str, Any], progress: Callable[[float, float], None]) -> View:
        """Compute the view, and add the package's warnings to its notes."""
        warned: list[str] = []

        def compute() -> View:
            REPORT_TO.set(progress)
            WARN_TO.set(lambda warning: warned.append(str(warning)))
            with np.errstate(all="ignore"):
                return self.compute(**self.settings(**values))

        view = copy_context().run(compute)
        return replace(view, notes=list(dict.fromkeys([*view.notes, *warned])))

    def show(self, /, **values: Any) -> None:
        """Display the lab, with its controls at their starting values or at those given."""
        settings = self.settings(**values)
        if site := _mode.site_plugin():
            site.show_lab(self, settings)
        else:
            from .widgets import LabWidget  # not at the top, because the browser has no ipywidgets

            LabWidget(self, settings)


def lab(
    alt: str, stills: Sequence[Any], **controls: Slider | Menu | Field
) -> Callable[[Callable[..., View]], Lab]:
    """Return a decorator that turns a function into a `Lab`. The arguments are those of `Lab`."""
    return lambda compute: Lab(compute, alt, stills, controls)

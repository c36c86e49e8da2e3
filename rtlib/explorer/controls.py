"""A row of controls, each with room for a message."""

import html
from collections.abc import Callable, Sequence

import ipywidgets as widgets

MESSAGE_STYLE = "color: #c62828; line-height: 16px; overflow-wrap: anywhere"


class Controls:
    """Controls that keep a new value only if it was accepted.

    Args:
        controls: The widgets.
        apply: Called after each change. It raises an exception to refuse the new value.
    """

    def __init__(self, controls: Sequence[widgets.ValueWidget], apply: Callable[[], None]) -> None:
        self._apply, self._is_undoing = apply, False
        self.messages = {control: widgets.HTML(layout={"width": "150px"}) for control in controls}
        self.boxes = [widgets.VBox(pair) for pair in self.messages.items()]
        for control in controls:
            control.observe(self._changed, "value")

    def __str__(self) -> str:
        return ",  ".join(f"{each.description} = {_shown(each.value)}" for each in self.messages)

    def clear_messages(self) -> None:
        for message in self.messages.values():
            message.value = ""

    def _changed(self, change: dict) -> None:
        if self._is_undoing:
            return
        self.clear_messages()
        try:
            self._apply()
        except (Exception, KeyboardInterrupt) as error:  # a widget's traceback is shown nowhere
            self._undo(change["owner"], change["old"], str(error) or "it was interrupted")

    def _undo(self, control: widgets.ValueWidget, old: object, reason: str) -> None:
        text = html.escape(f"{_shown(control.value)} was not taken: {reason}")
        self.messages[control].value = f'<div style="{MESSAGE_STYLE}">{text}</div>'
        self._is_undoing = True
        try:
            control.value = old
        finally:
            self._is_undoing = False


def _shown(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)

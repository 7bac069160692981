"""A form as a user states it: a `TailForm`, the name of a preset, or "light"."""

from typing import Any

from bayestre.form.presets import LIGHT
from bayestre.form.tail_form import TailForm, as_form, fixed_setting, is_light

#: A checked form. The only string among them is "light".
Form = TailForm | str


def checked_form(form: Any, order: Any, mlogq: Any) -> Form:
    """A `TailForm` that suits the setting, or "light"."""
    if is_light(form):
        return LIGHT
    form = as_form(form)
    fixed_setting(form, order, mlogq)
    return form

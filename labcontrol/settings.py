"""A method declares its settings once, here; form, `--set`, recipe, validation and record follow."""

import difflib
import types
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from labcontrol.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with those changes. Override it where one setting must follow another."""
        return validate(type(self), {**self.model_dump(), **changes})


def setting(
    default: Any,
    label: str,
    unit: str = "",
    *,
    help: str,
    main: bool = False,
    acquisition: bool = False,
    reference: bool = False,
    **limits: Any,
) -> Any:
    """Declare a setting.

    `main` ones show unfolded in the form. `acquisition` ones shape the recording, so a re-analysis
    cannot change them. A `reference` is text that names a file or a stored run; see
    `labcontrol.methods.references`. `limits` are pydantic's: gt, ge, le, max_length.
    """
    extra: dict[str, Any] = {"unit": unit, "main": main, "acquisition": acquisition, "reference": reference}
    return Field(default, title=label, description=help, json_schema_extra=extra, **limits)


@dataclass(frozen=True)
class Declaration:
    name: str
    label: str
    unit: str
    help: str
    main: bool
    acquisition: bool
    kind: Literal["number", "list", "choice", "text"]
    choices: tuple[str, ...]
    optional: bool
    reference: bool = False


def declarations(model: type[Settings]) -> list[Declaration]:
    found = []
    for name, field in model.model_fields.items():
        annotation: Any = field.annotation
        optional = get_origin(annotation) in (Union, types.UnionType)
        if optional:
            annotation = get_args(annotation)[0]
        if get_origin(annotation) is Annotated:
            annotation = get_args(annotation)[0]
        kinds: dict[Any, Any] = {
            float: "number",
            int: "number",
            tuple: "list",
            list: "list",
            Literal: "choice",
        }
        kind = kinds.get(get_origin(annotation) or annotation, "text")
        extra: Any = field.json_schema_extra
        choices = get_args(annotation) if kind == "choice" else ()
        label, text = field.title or name, field.description or ""
        found.append(
            Declaration(name, label, help=text, kind=kind, choices=choices, optional=optional, **extra)
        )
    return found


def validate(model: type[Model], values: Mapping[str, Any], noun: str = "setting") -> Model:
    """Build the model, or raise an InputError that names every fault."""
    plain = {key: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for key, v in values.items()}
    for key, value in plain.items():
        # pydantic would take true for 1.
        if (
            isinstance(value, bool)
            and key in model.model_fields
            and model.model_fields[key].annotation is not bool
        ):
            raise InputError(f"The {noun} {key} cannot be {str(value).lower()}.")
    try:
        return model.model_validate(plain)
    except ValidationError as error:
        raise InputError(" ".join(_explain(model, fault, noun) for fault in error.errors()[:5])) from None


def _explain(model: type[BaseModel], fault: Any, noun: str) -> str:
    reason = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return reason
    name = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        close = difflib.get_close_matches(name.lower(), model.model_fields, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"There are: {', '.join(model.model_fields)}."
        return f"There is no {noun} {name!r}. {hint}"
    if fault["type"] == "missing":
        return f"The {noun} {name} {'is needed' if len(fault['loc']) == 1 else 'has too few values'}."
    reason = reason.replace("Input should", "it must")
    return f"The {noun} {name} cannot be {repr(fault['input'])[:60]}: {reason}."

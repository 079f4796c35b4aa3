"""A method declares its settings once, here; form, `--set`, recipe, validation and record follow."""

import difflib
import types
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from drivers.released import present_setting_name
from labcontrol.core.errors import InputError
from labcontrol.core.layers import Layer

Model = TypeVar("Model", bound=BaseModel)
# "text" is taken as it is typed; "toml" is any other type, written as for `--set`.
Kind = Literal["number", "list", "choice", "switch", "text", "layers", "toml"]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy with those changes. Override it where one setting must follow another."""
        return validate(type(self), {**self.model_dump(), **changes})

    def require(self, *names: str, why: str) -> None:
        """Raises InputError unless all of these settings have values."""
        if missing := [name for name in names if getattr(self, name) is None]:
            subject = (
                f"setting {missing[0]} is" if len(missing) == 1 else f"settings {', '.join(missing)} are"
            )
            raise InputError(f"The {subject} needed: {why}.")

    def needed(self, name: str, why: str) -> Any:
        """The value of a setting that may be absent elsewhere, but not here."""
        self.require(name, why=why)
        return getattr(self, name)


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
    `labcontrol.storage.references`. `limits` are pydantic's: gt, ge, le, max_length.
    """
    extra: dict[str, Any] = {"unit": unit, "main": main, "acquisition": acquisition, "reference": reference}
    return Field(default, title=label, description=help, json_schema_extra=extra, **limits)


def adapted(base: type[Settings], name: str, **changes: Any) -> Any:
    """A base's setting, with another `default`, `label`, `help`, `main`, `acquisition` or limits."""
    field = base.model_fields[name]
    declared: Any = field.json_schema_extra
    own = {"default": field.default, "label": field.title, "help": field.description} | declared | changes
    adapted_field = setting(**own)
    adapted_field.metadata[:0] = field.metadata  # the limits; a later one replaces an earlier
    return adapted_field


@dataclass(frozen=True)
class Declaration:
    name: str
    label: str
    unit: str
    help: str
    main: bool
    acquisition: bool
    kind: Kind
    choices: tuple[Any, ...]
    optional: bool
    reference: bool = False


def declarations(model: type[Settings]) -> list[Declaration]:
    found = []
    for name, field in model.model_fields.items():
        members = _members(field.annotation)
        present = [member for member in members if member is not types.NoneType]
        kinds = {_kind(member) for member in present}
        kind = kinds.pop() if len(kinds) == 1 else "toml"
        extra: Any = field.json_schema_extra
        choices = (
            tuple(choice for member in present for choice in get_args(member)) if kind == "choice" else ()
        )
        label = field.title or name
        text = field.description or ""
        optional = types.NoneType in members
        found.append(
            Declaration(name, label, help=text, kind=kind, choices=choices, optional=optional, **extra)
        )
    return found


def _members(annotation: Any) -> list[Any]:
    """The types that an annotation allows."""
    if get_origin(annotation) is Annotated:
        return _members(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [member for part in get_args(annotation) for member in _members(part)]
    return [annotation]


def _kind(annotation: Any) -> Kind:
    origin = get_origin(annotation) or annotation
    if origin in (tuple, list):
        items = {member for part in get_args(annotation) for member in _members(part)} - {...}
        return "layers" if items == {Layer} else "list" if items <= {float, int} else "toml"
    kinds: dict[Any, Kind] = {float: "number", int: "number", Literal: "choice", bool: "switch", str: "text"}
    return kinds.get(origin, "toml")


def validate(model: type[Model], values: Mapping[str, Any], noun: str = "setting") -> Model:
    """Build the model, or raise an InputError that names every fault."""
    plain = {}
    for key, value in values.items():
        present = present_setting_name(key)
        name = present if key not in model.model_fields and present in model.model_fields else key
        plain[name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    for key, value in plain.items():
        if isinstance(value, str) and key in model.model_fields:
            literals = (m for m in _members(model.model_fields[key].annotation) if get_origin(m) is Literal)
            spellings = {str(choice).lower(): choice for member in literals for choice in get_args(member)}
            plain[key] = spellings.get(value.strip().lower(), value)
        # pydantic would take true for 1.
        if (
            isinstance(value, bool)
            and key in model.model_fields
            and bool not in _members(model.model_fields[key].annotation)
        ):
            raise InputError(f"The {noun} {key} cannot be {str(value).lower()}.")
    try:
        return model.model_validate(plain)
    except ValidationError as error:
        faults = error.errors()
    layered = {
        name
        for name, field in model.model_fields.items()
        if "layers" in map(_kind, _members(field.annotation))
    }
    inside = [fault for fault in faults if len(fault["loc"]) > 1 and fault["loc"][0] in layered]
    # pydantic also finds a stack too short once its faulty layers are gone.
    spoiled = {fault["loc"][0] for fault in inside}
    texts = [_explain(model, fault, noun) for fault in faults if not spoiled & set(fault["loc"][:1])]
    texts += filter(None, (_explain_layer(fault, plain) for fault in inside))
    raise InputError(" ".join(list(dict.fromkeys(texts))[:5]))


def _explain_layer(fault: Any, values: Mapping[str, Any]) -> str | None:
    setting_name, index, *path = fault["loc"]
    where = f"Layer {index + 1}" + ("" if setting_name == "layers" else f" of {setting_name}")
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if not path:
        table = f"it must be a table of {', '.join(Layer.model_fields)}"
        return f"{where}: {reason if fault['type'] == 'value_error' else table}."
    if fault["type"] in ("extra_forbidden", "invalid_key"):
        return f"{where}: there is no field {path[0]!r}. {_hint(str(path[0]), Layer)}"
    if len(path) == 1:
        return f"{where}: {path[0]} is needed."
    # A field is a number or a pair, and pydantic objects to each reading in turn.
    stack = values[setting_name]
    value = stack[index][path[0]] if isinstance(stack, list | tuple) else fault["input"]
    if isinstance(value, list | tuple) != str(path[1]).startswith("tuple"):
        return None
    if fault["type"] in ("float_type", "missing", "too_long"):
        reason = "it must be a number, or a pair of numbers for an unknown"
    return f"{where}: {path[0]} cannot be {repr(value)[:60]}: {reason}."


def _hint(name: str, model: type[BaseModel]) -> str:
    close = difflib.get_close_matches(name.lower(), model.model_fields, n=1)
    return f"Did you mean {close[0]}?" if close else f"There are: {', '.join(model.model_fields)}."


def _explain(model: type[BaseModel], fault: Any, noun: str) -> str:
    reason = fault["msg"].removeprefix("Value error, ")
    if not fault["loc"]:
        return reason
    name = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        return f"There is no {noun} {name!r}. {_hint(name, model)}"
    if fault["type"] == "missing":
        return f"The {noun} {name} {'is needed' if len(fault['loc']) == 1 else 'has too few values'}."
    reason = reason.replace("Input should", "it must")
    return f"The {noun} {name} cannot be {repr(fault['input'])[:60]}: {reason}."

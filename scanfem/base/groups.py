"""What all groups of settings share: how they are checked, and how a mistake is explained."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, TypeAdapter, ValidationError

from scanfem.base.errors import InputError
from scanfem.base.units import parse_number


def number(name: str, allowed: Callable[[float], bool], advice: str) -> BeforeValidator:
    """A validator of a plain number. If it is not `allowed`, the error gives `advice`."""

    def check(value: object) -> float:
        parsed = parse_number(value, name)
        if not allowed(parsed):
            raise InputError(f"The {name} cannot be {parsed:g}: {advice}.")
        return parsed

    return BeforeValidator(check)


def positive(name: str) -> BeforeValidator:
    """A validator of a plain number above zero."""
    return number(name, lambda value: value > 0, "give a positive one")


def word(value: object) -> object:
    """A text in lower case and without padding; None for any other value."""
    return value.strip().lower() if isinstance(value, str) else None


Word = BeforeValidator(lambda value: word(value) or value)


def unknown_setting(name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt setting, which suggests the nearest `known` one."""
    nearest = difflib.get_close_matches(name.lower().replace("-", "_"), list(known), 1, 0)[0]
    return InputError(f"There is no setting {name!r}: did you mean {nearest!r}?")


def unused(names: Iterable[str], owner: str) -> list[str]:
    """Warnings of settings that `owner` ignores. As errors they would stop a study's sweep."""
    return [f"The setting {name} means nothing to {owner}, and was not used." for name in names]


class Group(BaseModel):
    """Settings that belong together. Each description is the option's help."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """The settings from `values`, where None stands for the default."""
        given = {k: v for k, v in values.items() if v is not None or k not in cls.model_fields}
        try:
            return cls(**given)
        except ValidationError as errors:
            raise InputError(cls._explain(errors.errors()[0])) from None

    @classmethod
    def picked(cls, values: Mapping[str, Any]) -> Self:
        """Like `checked`, passing over the values of other groups."""
        return cls.checked({name: values.get(name) for name in cls.model_fields})

    @classmethod
    def parsed(cls, name: str, value: object) -> Any:
        """One setting by itself, whatever the others are."""
        field = cls.model_fields[name]
        kind: Any = Annotated[field.annotation, None, *field.metadata]
        try:
            return TypeAdapter(kind).validate_python(value)
        except ValidationError as errors:
            raise InputError(cls._explain({**errors.errors()[0], "loc": [name]})) from None

    def given(self) -> dict[str, Any]:
        """The settings that were not left to their defaults."""
        return {name: value for name, value in self if name in self.model_fields_set}

    def with_defaults(self, defaults: Mapping[str, Any], owner: str = "") -> Self:
        """Fill in settings that were not given. None marks those that `owner` does not have."""
        for name, default in defaults.items():
            if default is None and getattr(self, name):
                raise InputError(f"The setting {name} means nothing to {owner}: leave it out.")
        return self.model_copy(
            update={n: v for n, v in defaults.items() if getattr(self, n) is None}
        )

    @classmethod
    def _explain(cls, error: Mapping[str, Any]) -> str:
        name = str(error["loc"][0]) if error["loc"] else ""
        if isinstance(cause := error.get("ctx", {}).get("error"), InputError):
            return str(cause)
        if error["type"] == "extra_forbidden":
            return str(unknown_setting(name, cls.model_fields))
        if error["type"] == "missing":
            option = "--" + name.replace("_", "-")
            meaning = cls.model_fields[name].description
            return f"The setting {name} is missing: give {option}. {meaning}"
        advice = error["msg"].replace("Input should", "it should")
        return f"The setting {name} cannot be {error['input']!r:.60}: {advice}."

"""A Griffe extension that prepares crejax's docstrings for the API reference."""

import re
from typing import Any

import griffe


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Griffe sets a doctest as code only under "Examples:", in the plural."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """Give an Equinox module or a named tuple the constructor that its fields imply.

        Griffe reads the source without running it, and does this only for `@dataclass`.
        """
        documents_arguments = cls.docstring and "Args:" in cls.docstring.value
        if not documents_arguments or cls.decorators or "__init__" in cls.members:
            return
        parameters = [
            griffe.Parameter(
                field.name,
                annotation=field.annotation,
                kind=griffe.ParameterKind.positional_or_keyword,
                default=_default(field),
            )
            for field in cls.attributes.values()
            if "instance-attribute" in field.labels
        ]
        constructor = griffe.Function(
            "__init__", parameters=griffe.Parameters(griffe.Parameter("self"), *parameters)
        )
        cls.set_member("__init__", constructor)


def _default(field: griffe.Attribute) -> str | griffe.Expr | None:
    """The field's default, which may be given as `eqx.field(default=...)`."""
    value = field.value
    if isinstance(value, griffe.ExprCall) and value.canonical_path == "equinox.field":
        return {keyword.name: keyword.value for keyword in value.arguments}.get("default")
    return value

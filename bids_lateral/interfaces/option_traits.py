"""Give the nipype interfaces their inputs for the options declared in ``settings.py``."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from nipype.interfaces.base import File, SimpleInterface, isdefined, traits

from bids_lateral.options.declaration import Option, refuse_unknown

_Spec = TypeVar("_Spec")
_TRAITS = {
    "flag": traits.Bool,
    "integer": traits.Int,
    "number": traits.Float,
    "text": traits.Str,
    "path": File,
}


def with_options(options: Mapping[str, Option]) -> Callable[[_Spec], _Spec]:
    """Make a class decorator that adds a trait to an input specification for each option.

    Parameters
    ----------
    options : mapping of str to Option
        The declarations, by name. A trait that is left undefined has its option's default.

    Returns
    -------
    callable
        The decorator. It also keeps the declarations, for `CheckedInterface`.
    """

    def decorate(spec: Any) -> Any:
        for name, declaration in options.items():
            spec.add_class_trait(name, _trait(declaration))
        spec.declared_options = staticmethod(lambda: options)
        return spec

    return decorate


def as_inputs(options: Mapping[str, Option], values: Mapping[str, Any]) -> dict[str, Any]:
    """Convert options from the forms that `Settings` holds to those that the traits take.

    Parameters
    ----------
    options : mapping of str to Option
        The declarations of the options to convert, by name.
    values : mapping of str to object
        A value for each of them. Those that are None are left out.

    Returns
    -------
    dict
        Keyword arguments for an interface.
    """
    return {
        name: _as_input(declaration, values[name])
        for name, declaration in options.items()
        if values[name] is not None
    }


class CheckedInterface(SimpleInterface):
    """An interface that checks the options given to its constructor as the commands do."""

    def __init__(self, from_file: Any = None, resource_monitor: Any = None, **inputs: Any) -> None:
        refuse_unknown(inputs, {*self.input_spec.class_editable_traits(), "ignore_exception"})
        for name, declaration in self.input_spec.declared_options().items():
            value = inputs.pop(name, None)
            if value is not None and isdefined(value):
                inputs[name] = _as_input(declaration, declaration.check(name, value))
        super().__init__(from_file=from_file, resource_monitor=resource_monitor, **inputs)

    def given_options(self) -> dict[str, Any]:
        """Return, by name, the inputs that are declared options and have been set."""
        given = self.inputs.get_traitsfree()
        return {name: given[name] for name in self.input_spec.declared_options() if name in given}


def _as_input(declaration: Option, value: Any) -> Any:
    """Convert a tuple to the list or dictionary that its option's trait takes."""
    if declaration.type.form == "named paths":
        return dict(value)
    if declaration.type.form == "named texts":
        return {spec.name: spec.expression for spec in value}
    return list(value) if declaration.type.is_many else value


def _trait(declaration: Option) -> Any:
    """Make the trait for an option. Its limits are checked by the declaration, not the trait."""
    value_type = declaration.type
    description = declaration.description
    if value_type.form == "named paths":
        return traits.Dict(traits.Str, File(), desc=description)
    if value_type.form == "named texts":
        return traits.Dict(traits.Str, traits.Str, desc=description)
    item = _TRAITS[value_type.form]
    if value_type.is_many:
        return traits.List(item(), desc=description)
    if value_type.form == "text" and declaration.default is None:
        return traits.Union(None, item(), desc=description)
    return item(desc=description)

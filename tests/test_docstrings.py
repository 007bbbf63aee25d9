"""Each public function documents its arguments, its result and its errors, and has an example.

pytest runs the examples themselves as doctests.
"""

import builtins
import doctest
import inspect
import re
import symtable
from types import ModuleType

import pytest

import gfi


def public_names(module):
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from public_names(value)
        else:
            yield f"{module.__name__}.{name}", value


FUNCTIONS = {
    name: value
    for name, value in public_names(gfi)
    if callable(value) and not inspect.isclass(value)
}
CLASSES = {name: value for name, value in public_names(gfi) if inspect.isclass(value)}


def section(documented, title):
    found = re.search(rf"^{title}:\n((?:    .*\n|\n)+)", inspect.getdoc(documented) + "\n", re.M)
    return found[1] if found else ""


def entries(text):
    return re.findall(r"^    (\w+):", text, re.M)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_states_its_arguments_result_and_errors(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    assert entries(section(function, "Args")) == list(signature.parameters)
    has_result = section(function, "Returns") or section(function, "Yields")
    assert has_result or signature.return_annotation is None
    # A function that checks nothing says so, in place of a list of errors.
    assert section(function, "Raises") or "raises no error" in " ".join(function.__doc__.split())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_an_example_that_imports_what_it_uses(name):
    examples = doctest.DocTestParser().get_examples(section(FUNCTIONS[name], "Example"))
    code = "".join(example.source for example in examples)
    assert name.rpartition(".")[2] in code
    table = symtable.symtable(code, name, "exec")
    defined = {each.get_name() for each in table.get_symbols() if each.is_local()}
    scopes = [table, *table.get_children()]
    used = {each.get_name() for scope in scopes for each in scope.get_symbols() if each.is_global()}
    assert used - defined - set(vars(builtins)) == set()


@pytest.mark.parametrize("name", CLASSES)
def test_a_public_class_describes_its_fields(name):
    fields = inspect.get_annotations(CLASSES[name])
    public = {field for field in fields if not field.startswith("_")}
    assert public <= set(entries(section(CLASSES[name], "Attributes")))
    assert not inspect.getdoc(CLASSES[name]).startswith(f"{CLASSES[name].__name__}(")

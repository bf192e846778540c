"""Every public name is documented in full, and the examples in its docstrings run."""

import dataclasses
import doctest
import inspect
import re
import shutil
from pathlib import Path

import pytest

import crejax

EXAMPLES = Path(__file__).parents[1] / "examples"


def public_objects():
    """Functions, classes and the classes' own public methods, by qualified name."""
    objects = {}
    for name in crejax.__all__:
        value = getattr(crejax, name)
        objects[name] = value
        if not inspect.isclass(value):
            continue
        for owner in (base for base in value.__mro__ if base.__module__.startswith("crejax")):
            for attribute in vars(owner):
                member = getattr(value, attribute, None)
                if inspect.isroutine(member) and not attribute.startswith("_"):
                    objects[f"{name}.{attribute}"] = member
    return objects


PUBLIC = public_objects()
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isroutine(value)]
CLASSES = [
    name
    for name, value in PUBLIC.items()
    if inspect.isclass(value) and not issubclass(value, Warning)
]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_and_result(name):
    text = inspect.getdoc(PUBLIC[name])
    signature = inspect.signature(PUBLIC[name])
    arguments = [argument for argument in signature.parameters if argument != "self"]
    undocumented = [
        argument for argument in arguments if not re.search(rf"^ +\**{argument}:", text, re.M)
    ]
    assert undocumented == []
    assert "Returns:" in text or signature.return_annotation is None


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_lists_its_attributes(name):
    has_none = dataclasses.is_dataclass(PUBLIC[name]) and not dataclasses.fields(PUBLIC[name])
    assert has_none or "Attributes:" in inspect.getdoc(PUBLIC[name])


@pytest.mark.filterwarnings("ignore::crejax.CrejaxWarning")
@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert example.examples
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0

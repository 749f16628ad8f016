"""Every public name, method and argument is documented, and has a place in the manual."""

import inspect
import re

import pytest

import ddreach as dd
import ddreach_adapters as adapters
from support import ROOT

PUBLIC = {
    f"{prefix}.{name}": getattr(package, name)
    for prefix, package in [("ddreach", dd), ("adapters", adapters)]
    for name in package.__all__
}
METHODS = {
    f"{name}.{member}": method
    for name, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for member, method in inspect.getmembers(kind, inspect.isroutine)
    if not member.startswith("_")
    and (getattr(method, "__module__", "") or "").startswith("ddreach")
}


def undocumented(function):
    """Return the arguments that stand neither in ``code`` nor in a list of "Parameters"."""
    text = inspect.getdoc(function) or ""
    listed = re.findall(r"^(\w+(?:, \w+)*)\n    ", text.partition("Parameters\n---")[2], re.M)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"``(.+?)``", text, re.S) + listed)))
    try:
        arguments = inspect.signature(function).parameters
    except ValueError:  # an exception without its own constructor
        return []
    return [name for name in arguments if name not in named | {"self"}]


def test_neither_prose_nor_an_example_documents_an_argument():
    def scale(data, factor, offset, steps):
        """Multiply ``data`` by a factor.

        Parameters
        ----------
        steps
            How often.

        >>> scale([1], 2, offset=0, steps=1)
        """

    assert undocumented(scale) == ["factor", "offset"]


@pytest.mark.parametrize("name", PUBLIC | METHODS)
def test_every_argument_is_documented(name):
    function = (PUBLIC | METHODS)[name]
    assert inspect.getdoc(function)
    assert not undocumented(function)


def test_the_generated_reference_has_every_name_once():
    pages = [page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/api/*.md")]
    assert sorted(re.findall(r"^::: (\S+)", "\n".join(pages), re.M)) == sorted(PUBLIC)

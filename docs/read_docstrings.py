"""For the site: what the reader of the sources would get wrong, since it does not run them."""

import re

import griffe


class AsImported(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Markdown would take a >>> example for a quotation, unless it has a heading."""
        if obj.docstring and "Examples\n---" not in obj.docstring.value:
            obj.docstring.value = re.sub(
                r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value, flags=re.MULTILINE
            )

    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for name, member in list(pkg.members.items()):
            if not member.is_alias or not member.target_path.startswith(f"{pkg.name}."):
                continue
            # `check` is the function, and not the module that defines it.
            if member.is_module and name in member.members:
                member = griffe.Alias(name, member.final_target[name])
                pkg.set_member(name, member)
            if member.is_function:
                show_defaults(member.final_target)


def show_defaults(function: griffe.Function) -> None:
    """Give the value of a default, where the source has the name of a constant."""
    for argument in function.parameters:
        if isinstance(argument.default, griffe.ExprName):
            argument.default = function.module[argument.default.name].value

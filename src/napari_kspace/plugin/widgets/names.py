"""What the widgets are called, for notes that were written for the Python functions."""

import re

from napari_kspace.core.provenance import Step
from napari_kspace.engine.options import described
from napari_kspace.methods import FAMILIES
from napari_kspace.pipeline.recipe import family_of

WIDGET_NAMES = {
    "unring": "Ringing",
    "deghost": "Motion ghosts",
    "refocus": "Rigid motion",
    "sense": "SENSE",
    "partial_fourier": "Partial Fourier",
    "repair": "Repair",
    "reconstruct": "Radial and spiral",
    "simulate": "Simulate",
}

# Some are ordinary words too, which count only after a verb that asks for a function.
_MENTION = re.compile(
    r"(?<![\w./\\-])(?:(?P<lead>(?:[Rr]an|[Rr]un|Skipped|Undid|[Tt]ry|[Uu]se|with|then) )"
    r"|(?!sense|repair|reconstruct|simulate))"
    rf"(?P<function>{'|'.join(WIDGET_NAMES)})(?![\w/\\-]|\.\w)(?: \((?P<method>\w+)\))?"
)
_METHOD_MENTION = re.compile(
    r"(?<![\w./\\-])(?:hmrf|grf|mitsa|hedley|nyquist|(?<=\b(?:[Uu]se|[Tt]ry) )(?:joint|composite))"
    r"(?![\w/\\-]|\.\w)"
)


def in_widget_words(note: str) -> str:
    """Name widgets and methods' titles where a note names functions and methods."""

    def translate(mention: re.Match[str]) -> str:
        function, method = mention["function"], mention["method"]
        words = f"{mention['lead'] or ''}{WIDGET_NAMES[function]}"
        return f"{words}: {_method_title(function, method)}" if method else words

    titles = {method.name: method.title for family in FAMILIES for method in family.methods}
    return _METHOD_MENTION.sub(lambda found: titles[found[0]], _MENTION.sub(translate, note))


def step_in_words(step: Step) -> str:
    """Name a step's method, and the options that are not at their defaults."""
    method = family_of(step.function).method(step.method)
    defaults = described({option.name: option.default for option in method.declared_options})
    changed = (
        _option_in_words(name.replace("_", " "), value)
        for name, value in described(step.options).items()
        if value != defaults.get(name)
    )
    return ", ".join([method.title, *changed])


def _option_in_words(name: str, value: object) -> str:
    return f"{name} {value}" if not isinstance(value, bool) else name if value else f"no {name}"


def _method_title(function: str, name: str) -> str:
    methods = (m for family in FAMILIES if family.function == function for m in family.methods)
    return next((method.title for method in methods if method.name == name), "") or name

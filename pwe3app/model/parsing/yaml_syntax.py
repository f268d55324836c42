"""YAML text to a tree."""

import re
from typing import Any

import yaml

from pwe3app.model.parsing.problems import Problems, Unreadable
from pwe3app.model.parsing.text import line_at
from pwe3app.model.parsing.tree import Items, Plain, Table, TreeBuilder, is_empty, too_deep

_LOADER = yaml.CBaseLoader if yaml.__with_libyaml__ else yaml.BaseLoader
_STANDARD = "tag:yaml.org,2002:"
_TEXT_TAGS = {"!", f"{_STANDARD}str"}
_TAGS = _TEXT_TAGS | {
    _STANDARD + name for name in ("int", "float", "bool", "null", "map", "seq", "merge")
}
_INDENT_OF_NOTHING = re.compile(r"^ *+\t[ \t]*+(?=#|$)", re.MULTILINE)
_UNPRINTABLE = re.compile("[\x7f-\x9f\ufffe\uffff]")


def parse_yaml(text: str, problems: Problems) -> object:
    # YAML refuses a tab even on a blank line, and text pasted from a page has no-break spaces.
    text = _INDENT_OF_NOTHING.sub("", text.replace("\xa0", " "))
    if unprintable := _UNPRINTABLE.search(text):
        message = f"character U+{ord(unprintable[0]):04X} cannot be in a YAML file"
        raise Unreadable(message, line_at(text, unprintable.start()))
    tree = TreeBuilder(text, problems)
    try:
        for event in yaml.parse(text, _LOADER):
            _feed(tree, event)
    except yaml.MarkedYAMLError as error:
        raise _explain(error, text) from None
    numbered = zip(tree.documents, tree.documents.lines, strict=True)
    documents = [(each, line) for each, line in numbered if not is_empty(each)]
    if not documents:
        raise Unreadable("the file is empty, apart from comments")
    if len(documents) > 1:
        message = "a second YAML document starts here; remove the '---' above it"
        raise Unreadable(message, documents[1][1])
    return documents[0][0]


def _feed(tree: TreeBuilder, event: Any) -> None:
    kind, line = type(event), event.start_mark.line + 1
    tag = getattr(event, "tag", None)
    if tag is not None and tag not in _TAGS:
        raise Unreadable(f"the YAML tag {tag.replace(_STANDARD, '!!')} is not supported", line)
    if kind is yaml.ScalarEvent:
        is_text = event.style or tag in _TEXT_TAGS
        tree.scalar(event.value if is_text else Plain(event.value), line, event.anchor)
    elif kind is yaml.MappingStartEvent:
        tree.start(Table(), line, event.anchor)
    elif kind is yaml.SequenceStartEvent:
        tree.start(Items(), line, event.anchor)
    elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
        tree.end()
    elif kind is yaml.AliasEvent:
        tree.alias(event.anchor, line)


def _explain(error: yaml.MarkedYAMLError, text: str) -> Unreadable:
    lines = text.rstrip("\n").split("\n")
    mark = error.problem_mark
    line = min(mark.line + 1, len(lines)) if mark else 1
    if "nesting depth" in str(error.problem):  # Newer libyaml looks ahead, and notices first.
        return too_deep(line)
    if "\t" in lines[line - 1].removesuffix(lines[line - 1].lstrip(" \t-")):
        return Unreadable("a tab indents this line; YAML needs spaces, not tabs", line)
    if lines[line - 1].startswith("```"):
        return Unreadable("remove this Markdown code fence, which is not YAML", line)
    context = error.context or ""
    cause = f"invalid YAML: {error.problem}"
    start = min(error.context_mark.line + 1, line) if error.context_mark else line
    if "flow" in context or "quoted" in context:
        noticed = f" by line {line}" if line != start else ""
        return Unreadable(f"{cause}{noticed}; is a bracket, quote or comma missing?", start)
    if "cannot start" in cause:
        return Unreadable(f"{cause}; put text that starts with @, % or ` in quotes", line)
    if "simple key" in context:
        return Unreadable(f"{cause}; a key needs a colon and a space after it", start)
    if "block" in context or "not allowed" in cause:
        return Unreadable(f"{cause}; check the indentation, and the colons here and above", line)
    return Unreadable(cause, line)

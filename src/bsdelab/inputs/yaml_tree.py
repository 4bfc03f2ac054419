"""YAML as plain strings, lists and dicts, with the line of every key.

Scalars stay strings until a model types them, because YAML's own guesses
(`1e-3` a string, `010` eight, `no` false) are silent misreadings here.
"""

import re
from typing import Any

import yaml

from bsdelab import limits
from bsdelab.errors import InputError, excerpt

KeyPath = tuple[str | int, ...]

# A key with its value, or an item of a list.
_Entry = tuple[yaml.Node, yaml.Node | None]

_ODD_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2007\u2009\u202f", " ") | {"\u200b": None})


def parse_yaml(text: str, name: str) -> tuple[Any, dict[KeyPath, int]]:
    lines = re.split("[\n\x85\u2028\u2029]", text.translate(_ODD_SPACES))
    text = "\n".join(line.rstrip(" \t") for line in lines)
    try:
        _check_size(text, name)
        root = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_message(error, text, name)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{name}, line {line}: a control character; delete it") from None
    if root is None:
        raise InputError(f"{name}: the file is empty")
    builder = _Builder(text, name)
    return builder.build(root, ()), builder.lines


def _check_size(text: str, name: str) -> None:
    """Count events first, since composing recurses."""
    depth = aliases = 0
    for event in yaml.parse(text, Loader=yaml.BaseLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        place = f"{name}, line {event.start_mark.line + 1}" if event.start_mark else name
        if depth > limits.YAML_DEPTH:
            raise InputError(f"{place}: nested deeper than the limit of {limits.YAML_DEPTH}")
        if aliases > limits.YAML_ALIASES:
            raise InputError(f"{place}: more aliases than the limit of {limits.YAML_ALIASES:,}")
        if getattr(event, "tag", None):
            raise InputError(f"{place}: YAML tags are not read; quote a value that starts with '!'")


def _syntax_message(error: yaml.MarkedYAMLError, text: str, name: str) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    if mark and text[mark.index : mark.index + 1] == "\t":
        return f"{name}, line {line}: a tab, which YAML does not allow here; use spaces"
    began = error.context_mark.line + 1 if error.context_mark else line
    lines = ["", *text.split("\n"), ""]
    if lines[line].startswith("```"):
        return f"{name}, line {line}: a Markdown fence; delete the lines that start with ```"
    # YAML notices a missing space only on the next line that has a colon.
    for number in (began, line, line - 1):
        if glued := re.match(r"[ -]*(\w+):[^\s/\\]", lines[number]):
            return f"{name}, line {number}: put a space after the colon of '{glued[1]}:'"
    if special := re.match(r"[ -]*\w+: +(-(?= )|[|*@`%>])", lines[line]):
        advice = "write abs(...) for |...|" if special[1] == "|" else "put the value in quotes"
        return f"{name}, line {line}: YAML does not let a value begin with {special[1]!r} here; {advice}"
    context = f" ({error.context} on line {began})" if error.context and error.context_mark else ""
    return f"{name}, line {line}: not valid YAML: {error.problem}{context}"


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.style is None


def _is_open(node: yaml.Node) -> bool:
    """Whether it is a call that its comma has cut short."""
    is_short = _is_plain(node) and len(node.value) <= limits.FORMULA_LENGTH
    return is_short and node.value.count("(") > node.value.count(")") and bool(re.search(r"\w\(", node.value))


class _Builder:
    def __init__(self, text: str, name: str) -> None:
        self.text, self.name = text, name
        self.lines: dict[KeyPath, int] = {}
        self.values = 0

    def fault(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self.name}, line {node.start_mark.line + 1}: {cause}")

    def build(self, node: yaml.Node, path: KeyPath) -> Any:
        self.values += 1
        if self.values > limits.YAML_VALUES or len(path) > limits.YAML_DEPTH:
            raise self.fault(
                node,
                f"aliases expand past the limit of {limits.YAML_VALUES:,} values "
                f"or {limits.YAML_DEPTH} levels",
            )
        self.lines.setdefault(path, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            empty = node.style is None and node.value in ("", "~", "null", "Null", "NULL")
            return None if empty else node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            node.value = [item for item, _ in self.rejoined([(item, None) for item in node.value], node)]
            self.check_commas(node)
            return [self.build(item, (*path, index)) for index, item in enumerate(node.value)]
        assert isinstance(node, yaml.MappingNode)
        return self.mapping(node, path)

    def rejoined(self, entries: list[_Entry], node: yaml.CollectionNode) -> list[_Entry]:
        """Inside [...] or {...}, YAML cuts max(x, 0) at its comma. This joins the pieces again."""
        joined: list[_Entry] = []
        for entry in entries:
            last = joined and (joined[-1][1] or joined[-1][0])
            is_a_piece = _is_plain(entry[0]) and (entry[1] is None or entry[1].value == "")
            if node.flow_style and last and is_a_piece and _is_open(last):
                text = self.text[last.start_mark.index : entry[0].end_mark.index]
                last.value, last.end_mark = text, entry[0].end_mark
            else:
                joined.append(entry)
        return joined

    def check_commas(self, node: yaml.SequenceNode) -> None:
        """`[0,5, 1]` mixes two kinds of comma; `[4,8,16]` does not."""
        if not node.flow_style:
            return
        ends = [item.end_mark.index for item in node.value[:-1]]
        tight = [end for end in ends if re.fullmatch(r"\d,\d", self.text[end - 1 : end + 2])]
        # Nor does anyone begin an item of a list with a zero, as `[1,000]` and `[0,05]` would.
        tight = [end for end in tight if re.match(r"0\d", self.text[end + 1 : end + 3])] or (
            tight if any(self.text[end : end + 2] == ", " for end in ends) else []
        )
        if tight:
            raise self.fault(
                node,
                f"{excerpt(self.text[tight[0] - 1 : tight[0] + 2])} may be a decimal comma; "
                "write a point, or a space after the comma, or thousands with no separator",
            )

    def mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        seen: dict[str, int] = {}
        for key_node, value_node in self.rejoined(node.value, node):
            assert value_node is not None
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.fault(key_node, "a key must be a name")
            key, start = key_node.value, key_node.start_mark.index
            if re.fullmatch(r"\d,\d", self.text[max(start - 2, 0) : start + 1]):
                raise self.fault(key_node, f"a decimal comma before {excerpt(key)}; write a point")
            if key in seen:
                raise self.fault(key_node, f"duplicate key {excerpt(key)}, first given on line {seen[key]}")
            seen[key] = self.lines[(*path, key)] = key_node.start_mark.line + 1
            value = self.build(value_node, (*path, key))
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.fault(key_node, "'<<' merges mappings only")
                merged = source | merged
        return merged | own

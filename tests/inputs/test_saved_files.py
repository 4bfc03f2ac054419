"""Files as people save and type them: the same data, or a message with the line and the cause."""

import codecs

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from bsdelab import InputError
from bsdelab.inputs.documents import Model, read_document
from bsdelab.inputs.values import Bytes, Integer, Number, Numbers, Positive
from bsdelab.inputs.yaml_tree import parse_yaml

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
TEXT = "# Nyström\nlabel: Crank–Nicolson, façade\nT: 1e-3\nx0: [1/2, -2]\n"
DATA = {"label": "Crank–Nicolson, façade", "T": "1e-3", "x0": ["1/2", "-2"]}


class Sample(Model):
    T: Positive
    label: str = ""
    n: Integer = 1
    x0: Numbers = ()
    memory: Bytes = 1
    parameters: dict[str, Number] = {}  # noqa: RUF012


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "mon problème.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        data, origin = read_document(path, path.name)
        return data, origin.validate(Sample, data)

    return read


SAVED = {
    "utf-8": TEXT.encode(),
    "bom": TEXT.encode("utf-8-sig"),
    "two boms": codecs.BOM_UTF8 + TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16-le unmarked": TEXT.encode("utf-16-le"),
    "utf-16-be unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "cp1252 pasted into utf-8": TEXT.encode().replace("ç".encode(), "ç".encode("cp1252")),
    "comment in cp1251": "# Схема\n".encode("cp1251") + TEXT.encode("cp1252"),
    "comment in cp932": "# 差分、表\n".encode("cp932") + TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "ctrl-z": TEXT.encode() + b"\x1a",
    "no last newline": TEXT.rstrip().encode(),
    "trailing blanks": TEXT.replace("\n", " \t\n\n").encode(),
    "no-break spaces": TEXT.replace(": ", ":\u00a0").encode(),
    "document marks": f"---\n{TEXT}...\n".encode(),
    "indented": ("  " + TEXT.replace("\n", "\n  ")).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved(read, how):
    data, sample = read(SAVED[how])
    assert data == DATA
    assert (sample.T, sample.x0) == (0.001, (0.5, -2))


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("n: 010", "n", 10),
        ("n: 1e3", "n", 1000),
        ("n: 2^6", "n", 64),
        ("n: '64'", "n", 64),
        ("label: no", "label", "no"),
        ("label: 1.10", "label", "1.10"),
        ("x0: −0.5", "x0", (-0.5,)),
        ("x0: [4,8,16]", "x0", (4, 8, 16)),
        ("x0: [1, 2,]", "x0", (1, 2)),
        ("memory: 500 MB", "memory", 500_000_000),
        ("memory: 1.5GiB", "memory", 3 * 2**29),
        ("parameters: {<<: {a: 1, b: 2}, b: 3}", "parameters", {"a": 1, "b": 3}),
    ],
)
def test_values_mean_what_was_typed(read, line, key, value):
    assert getattr(read(f"T: 1\n{line}\n")[1], key) == value


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("n: 1\nT: 0,5", 2, "T: .*decimal comma"),
        ("T: 1\nx0: [0,5, 1]", 2, "decimal comma"),
        ("T: 1\nparameters: {a: 0,5}", 2, "decimal comma"),
        ("T: 1\nn: 1.000", 2, "ambiguous"),
        ("T: 1\nn: 2.5", 2, "whole number"),
        ("T: 1\nn: 2\nT: 2", 3, "duplicate key 'T', first given on line 1"),
        ("T: 1\nparameters:\n\ta: 1", 3, "a tab"),
        ("T: 1\nlable: a", 2, "Did you mean 'label'"),
        ("t: 1", 1, "Did you mean 'T'"),
        ("T: 1\nx0:\n  - 1\n  - one", 4, r"x0\[1\]"),
        ("n: 1\nT:", 2, "no value"),
        ("T: -1", 1, "must be positive"),
        ("T: .nan", 1, "T: "),
        ("T:1\nn: 2", 1, "space after the colon"),
        ("T: 1\nn:2\nlabel: a", 2, "space after the colon"),
        ("T: 1\nx0: - 1", 2, "in quotes"),
        ("T: 1\nx0: |2 - 3|", 2, "write abs"),
        ("T: !!python/name:os.system", 1, "tags are not read"),
        ("T: 1\nlabel: a\x07", 2, "control character"),
        ("T: 1\nlabel: Схема".encode("cp1251"), 2, "save it as UTF-8"),
        ("T: 1\nlabel: 差分格式".encode("gbk"), 2, "save it as UTF-8"),
        ("T: 1\nx0: −1".encode("shift_jis"), 2, "save it as UTF-8"),
        ("```yaml\nT: 1\n```", 1, "Markdown fence"),
        ("T: 1\n---\nT: 2", 2, "single document"),
    ],
)
def test_refusal_gives_file_line_and_cause(read, text, line, cause):
    with pytest.raises(InputError, match=rf"^mon problème\.yaml, line {line}: .*{cause}"):
        read(text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"# only a comment\n", "empty"),
        (b"n: 1\n", "T: this key is required"),
        (b"- 1\n", "expected 'key: value' pairs"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\0\0\0", "not a text file"),
    ],
)
def test_refusal_of_a_whole_file(read, content, cause):
    with pytest.raises(InputError, match=rf"^mon problème\.yaml: .*{cause}"):
        read(content)


def test_a_folder_or_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="not a regular file"):
        read_document(tmp_path)
    with pytest.raises(InputError, match=r"absent\.yaml: cannot be read"):
        read_document(tmp_path / "absent.yaml")


_WORDS = st.text("abé –#:'\"*&![]{}-.1", min_size=1, max_size=8).map(str.strip).filter(bool)
_TREES = st.recursive(_WORDS, lambda inner: st.lists(inner) | st.dictionaries(_WORDS, inner), max_leaves=10)


@SEEDED
@given(_TREES, st.booleans())
def test_what_yaml_writes_reads_back(tree, flow):
    text = yaml.safe_dump({"key": tree}, default_flow_style=flow, allow_unicode=True)
    assert parse_yaml(text, "file")[0] == {"key": tree}


_FRAGMENTS = st.sampled_from(
    [*"a1,[]{}\n\t'\"|#?!%\\\u2028\x85", ": ", "- ", "&a ", "*a", "<<: ", "  ", "---"]
)


@settings(SEEDED, max_examples=500)
@given(st.lists(_FRAGMENTS, max_size=14).map("".join))
def test_any_text_is_read_or_refused_by_name(text):
    try:
        _, lines = parse_yaml(text, "file")
    except InputError as error:
        assert str(error).startswith("file")
    else:
        assert min(lines.values()) >= 1

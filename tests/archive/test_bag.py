"""The container, on a bag small enough to damage in every possible place."""

import os
import shutil
import unicodedata
import zipfile
from pathlib import Path

import bagit
import pytest

from bsdelab import InputError, limits
from bsdelab.archive.bag import open_bag, write_bag

PAYLOAD = {"a.txt": "first\n" * 20, "mon schéma/50% $(x).yaml": "second\n"}


@pytest.fixture
def bag(tmp_path):
    write_bag(tmp_path / "bag.zip", PAYLOAD, {"External-Description": "Two\nlines: à"})
    return tmp_path / "bag.zip"


@pytest.fixture
def unpacked(bag, tmp_path):
    shutil.unpack_archive(bag, tmp_path / "unpacked")
    return tmp_path / "unpacked" / "supplement"


def damage(path):
    with open_bag(path) as opened:
        return opened.damage()


def test_the_bagit_package_accepts_it(unpacked):
    found = bagit.Bag(str(unpacked))
    assert found.validate()
    assert found.info == {"External-Description": "Two lines: à", "Payload-Oxum": "127.2"}


def test_it_is_sound_zipped_unpacked_and_zipped_again(bag, unpacked, tmp_path):
    again = shutil.make_archive(tmp_path / "again", "zip", unpacked)
    assert [damage(path) for path in (bag, unpacked, unpacked.parent, tmp_path / again)] == [[]] * 4


def test_bytes_depend_on_content_alone(bag, tmp_path):
    (source := tmp_path / "source").write_text(PAYLOAD["a.txt"])
    source.chmod(0o700)
    os.utime(source, (1e9, 1e9))
    payload = dict(reversed((PAYLOAD | {"a.txt": source}).items()))
    write_bag(tmp_path / "other.zip", payload, {"External-Description": "Two\nlines: à"})
    assert (tmp_path / "other.zip").read_bytes() == bag.read_bytes()


def test_no_flipped_byte_goes_unnoticed(bag):
    sound, unnoticed = bag.read_bytes(), []
    for place, byte in enumerate(sound):
        bag.write_bytes(sound[:place] + bytes([byte ^ (1 << place % 8)]) + sound[place + 1 :])
        try:
            unnoticed += [] if damage(bag) else [place]
        except InputError as error:
            assert str(bag) in str(error)
    assert unnoticed == []


def test_every_changed_missing_and_extra_file_is_named(unpacked):
    (unpacked / "data/a.txt").write_text("other")
    (unpacked / "data/mon schéma/50% $(x).yaml").unlink()
    (unpacked / "data/new.txt").touch()
    (unpacked / "bag-info.txt").write_text("Payload-Oxum: 1.1\n")
    assert damage(unpacked) == [
        "bag-info.txt: its checksum differs from the manifest's",
        "data/a.txt: its checksum differs from the manifest's",
        "data/mon schéma/50% $(x).yaml: missing",
        "data/new.txt: not in the manifest",
    ]


def test_what_other_systems_do_is_no_damage(unpacked, tmp_path):
    added = ["._bagit.txt", "data/._a.txt", "data/Thumbs.db", "data/desktop.ini", "data/.DS_Store"]
    for name in added:
        (unpacked / name).write_text("added")
    (unpacked / "data/mon schéma").rename(unpacked / unicodedata.normalize("NFD", "data/mon schéma"))
    for path in (unpacked, Path(shutil.make_archive(tmp_path / "again", "zip", unpacked))):
        with open_bag(path) as opened:
            assert opened.damage() == []
            assert opened.text("data/mon schéma/50% $(x).yaml") == "second\n"
            assert all(name in "".join(opened.remarks) for name in [*added, "mon schéma"])
    (unpacked / unicodedata.normalize("NFD", "data/mon schéma/50% $(x).yaml")).write_text("other")
    assert len(damage(unpacked)) == 1


def test_a_file_of_the_bags_own_is_checked_whatever_its_name(tmp_path):
    write_bag(tmp_path / "bag.zip", {"._a.yaml": "mine"}, {})
    shutil.unpack_archive(tmp_path / "bag.zip", tmp_path / "out")
    (tmp_path / "out/supplement/data/._a.yaml").write_text("other")
    assert damage(tmp_path / "out") == ["data/._a.yaml: its checksum differs from the manifest's"]


def test_a_manifest_cannot_point_outside_the_bag(unpacked):
    (unpacked / "data/a.txt").rename(unpacked.parent / "a.txt")
    manifest = unpacked / "manifest-sha256.txt"
    manifest.write_text(manifest.read_text("utf-8").replace("data/a.txt", "../a.txt"), "utf-8")
    assert "../a.txt: missing" in damage(unpacked)


def test_a_name_stored_twice(bag):
    with zipfile.ZipFile(bag, "a") as archive, pytest.warns(UserWarning, match="Duplicate"):
        archive.writestr("supplement/data/a.txt", PAYLOAD["a.txt"])
    assert damage(bag) == ["data/a.txt: stored twice"]


@pytest.mark.parametrize(
    ("limit", "name"), [("ARCHIVED_FILE_BYTES", "data/a.txt"), ("ARCHIVED_TEXT_BYTES", "manifest-sha256.txt")]
)
def test_a_file_past_its_limit_is_not_unpacked(bag, monkeypatch, limit, name):
    monkeypatch.setattr(limits, limit, 119)
    assert f"{name}: larger than the limit of 119 bytes" in damage(bag)


def test_other_files_are_refused(bag):
    bag.write_bytes(bag.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        damage(bag)
    with zipfile.ZipFile(bag, "w") as archive:
        archive.writestr("a.txt", "a")
    with pytest.raises(InputError, match="not a supplement"):
        damage(bag)

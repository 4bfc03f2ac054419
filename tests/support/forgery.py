"""Supplements that were changed, and whose checksums were then mended."""

import shutil

import netCDF4

from bsdelab.archive.bag import open_bag, write_bag


def forged(archive, folder, *changes, **info):
    """Each change is given the payload's folder."""
    shutil.unpack_archive(archive, folder / "unpacked")
    payload = folder / "unpacked" / "supplement" / "data"
    for change in changes:
        change(payload)
    files = {path.relative_to(payload).as_posix(): path for path in payload.rglob("*") if path.is_file()}
    with open_bag(archive) as bag:
        write_bag(folder / "forged.zip", files, bag.info() | info)
    return folder / "forged.zip"


def altering(name, variable, change):
    def alter(folder):
        with netCDF4.Dataset(folder / name, "a") as dataset:
            dataset[variable][...] = change(dataset[variable][...])

    return alter


def replacing(name, old, new):
    def replace(folder):
        text = (folder / name).read_text(encoding="utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), encoding="utf-8")

    return replace

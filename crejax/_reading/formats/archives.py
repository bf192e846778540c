"""Zip and tar archives. One member is extracted in memory and read like any other file."""

import re
import tarfile
from dataclasses import replace
from io import BytesIO

from crejax._errors import InputError
from crejax._reading.formats.named_arrays import choose_member
from crejax._reading.source import Source, check_unpacked, decompressed

_TABLE_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|txt|dat|out|jsonl|ndjson|xls[xmb]?|ods|parquet|np[yz]|mat|nc4?|h5|hdf5?)"
    r"(\.(gz|bz2|xz))?$",
    re.IGNORECASE,
)
_NOT_DATA_NAME = re.compile(r"(^|/)(__MACOSX/|\.[^./]|readme|licen[sc]e|copying)", re.IGNORECASE)


def recognises(source: Source) -> bool:
    tar = source.content[257:265] in (b"ustar\x0000", b"ustar  \0")
    return tar or source.zipped is not None


def member_of(source: Source) -> tuple[Source, list[str]]:
    """The member that was named, or else the largest table, with a notice of the others."""
    with source.parsing("archive"):
        if archive := source.zipped:
            files = (entry for entry in archive.infolist() if not entry.is_dir())
            sizes = {entry.filename: entry.file_size for entry in files}
            name, notices = _choose(sizes, source)
            content = archive.read(name)
        else:
            with tarfile.open(fileobj=BytesIO(source.content), mode="r:") as tar:
                sizes = {entry.name: entry.size for entry in tar if entry.isfile()}
                name, notices = _choose(sizes, source)
                content = (tar.extractfile(name) or BytesIO()).read()
    member = Source(content, f"{name!r} in {source.origin}", replace(source.options, member=None))
    return decompressed(member), notices


def _choose(sizes: dict[str, int], source: Source) -> tuple[str, list[str]]:
    """Choose a member. Without --member, files with a table's suffix are preferred."""
    if source.options.member is None:
        data = {name: size for name, size in sizes.items() if not _NOT_DATA_NAME.search(name)}
        sizes = {name: size for name, size in data.items() if _TABLE_SUFFIX.search(name)} or data
    if not sizes:
        raise InputError(f"{source.origin} is an archive with no table in it. Give another file.")
    name, notices = choose_member(sizes, source)
    check_unpacked(sizes[name], f"{name!r} in {source.origin}")
    return name, notices

"""The release, and the versions of the file formats that it writes."""

__version__ = "0.3.0"

RUN_FORMAT = 1
ARCHIVE_FORMAT = 1

"""The release, and the versions of the file formats that it writes."""

__version__ = "0.3.0"

# The latest version of a run file's format. A file records the earliest that holds all of it.
RUN_FORMAT = 2
# A supplement records this version of its format.
ARCHIVE_FORMAT = 1

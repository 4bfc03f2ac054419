"""The release, and the versions of the file formats that it writes."""

__version__ = "0.3.0"

# A run file records this version of its format.
RUN_FORMAT = 1
# A supplement records this version of its format.
ARCHIVE_FORMAT = 1

"""A file that was downloaded compressed."""

import gzip
import io
import zipfile
import zlib

from classcharge.importers.reading import FileImport
from classcharge.text_files import MAX_BYTES


def unpacked(data: bytes, reading: FileImport) -> bytes:
    """The content of a gzip file or of a zip file with one member. Anything else stays as it is."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        elif data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [name for name in archive.namelist() if not (name.endswith("/") or name.startswith("__MACOSX/"))]
            if len(names) == 1:
                data = archive.open(names[0]).read(MAX_BYTES + 1)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise reading.error("a compressed file or workbook that is damaged or needs a password") from None
    if len(data) > MAX_BYTES:
        raise reading.error(f"unpacks to more than the limit of {MAX_BYTES >> 20} MB")
    return data

"""Helpers that give the bytes of a saved or zipped file."""

import io
import zipfile


def zipped(data, name="inner"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"folder/{name}", data)
        archive.writestr("README.txt", "About.")
    return buffer.getvalue()


def saved(save, *given, **more):
    save(buffer := io.BytesIO(), *given, **more)
    return buffer.getvalue()

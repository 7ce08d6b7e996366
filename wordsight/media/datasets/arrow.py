"""Parquet and Arrow files, which may hold the pictures themselves."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from wordsight.errors import WordsightError, import_extra
from wordsight.media.archives import ZipLimits
from wordsight.media.datasets.options import DataSet, Roles
from wordsight.media.datasets.table import Table, from_records
from wordsight.media.sources import as_media, is_media
from wordsight.storage import cache_folder, write_file

_PARQUET, _ARROW_FILE, _ARROW_STREAM = b"PAR1", b"ARROW1", b"\xff\xff\xff\xff"
_MAX_ROWS = 10_000_000


def read_arrow(path: Path, start: bytes, roles: Roles, data: DataSet) -> Table | None:
    if not start.startswith((_PARQUET, _ARROW_FILE, _ARROW_STREAM)):
        return None
    import_extra("pyarrow", "full")
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.memory_map(str(path)) as file:
            if start.startswith(_PARQUET):
                parquet = pyarrow.parquet.ParquetFile(file)
                _check_size(path, parquet.metadata)
                schema, batches = parquet.schema_arrow, parquet.iter_batches(batch_size=64)
            else:
                whole = (pyarrow.ipc.open_file if start.startswith(_ARROW_FILE) else pyarrow.ipc.open_stream)(file)
                schema, batches = whole.schema, whole.read_all().to_batches(64)
            table = from_records(str(path), enumerate(_records(batches, data), 1), "row")
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise WordsightError(f"{path}: the Parquet or Arrow file is damaged or cut short ({error}).") from None
    return replace(table, class_names=_class_names(schema.metadata))


def _check_size(path: Path, metadata: Any) -> None:
    size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    if metadata.num_rows > _MAX_ROWS or size > ZipLimits.bytes:
        raise WordsightError(f"{path} is above the limit of {_MAX_ROWS:,} rows or {ZipLimits.bytes // 10**9} GB.")


def _records(batches: Any, data: DataSet) -> Iterator[dict[str, Any]]:
    folder = data.within / ".pictures" if data.within else cache_folder() / "pictures"
    for batch in batches:
        for record in batch.to_pylist():
            yield {key: _on_disk(as_media(cell), folder) if is_media(cell) else cell for key, cell in record.items()}


def _on_disk(cell: object, folder: Path) -> object:
    """A picture's bytes as a file named by their hash, so that a large set need not fit in memory."""
    if not isinstance(cell, bytes):
        return cell
    path = folder / hashlib.sha256(cell).hexdigest()[:32]
    if not path.is_file() or path.read_bytes() != cell:
        write_file(path, cell)
    return path


def _class_names(metadata: dict[bytes, bytes] | None) -> dict[str, list[str]]:
    """Hugging Face stores labels as numbers, and their names in the schema."""
    with suppress(KeyError, TypeError, ValueError, AttributeError):
        features = json.loads((metadata or {})[b"huggingface"])["info"]["features"]
        inner = {column: feature.get("feature", feature) for column, feature in features.items() if "_type" in feature}
        return {column: list(feature["names"]) for column, feature in inner.items() if "names" in feature}
    return {}

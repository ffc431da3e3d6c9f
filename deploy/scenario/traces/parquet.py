"""Reads Parquet files with pyarrow, which is an optional extra."""

from typing import Any

from deploy.scenario.traces.table import (
    MAX_MB,
    Request,
    Rows,
    Table,
    check_expansion,
    check_rows,
    select,
)
from protocol.errors import InputError


def read_parquet(data: bytes, request: Request) -> Table:
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "it is a Parquet file, which needs pyarrow; install slotbid's `parquet` extra, "
            "as in pip install '.[parquet]'"
        ) from None
    about = parquet.read_metadata(pa.BufferReader(data))
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    check_rows(sum(group.num_rows for group in groups))
    fields = list(about.schema.to_arrow_schema())
    names = [field.name for field in fields]
    sizes = dict.fromkeys(names, 0)
    for chunk in (group.column(n) for group in groups for n in range(group.num_columns)):
        if chunk.path_in_schema in sizes:
            sizes[chunk.path_in_schema] += chunk.total_uncompressed_size
    # Text stays a dictionary, so that one long value in many rows takes its space once.
    flat = [field.name for field in fields if not pa.types.is_nested(field.type)]
    file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=flat)

    def texts_of(place: int, rows: Rows) -> list[str]:
        name = names[place]
        if name not in flat:
            raise InputError(
                f"{name} is of the type {fields[place].type}, with several values in a row; "
                "save a column of single numbers, as with pandas's explode or json_normalize"
            )
        check_expansion(sizes[name])
        column = file.read([name], use_threads=False).column(0)
        chunks = (column if rows is None else column.take(rows)).chunks
        return [text for chunk in chunks for text in _texts(chunk)]

    def is_readable(place: int, rows: int) -> bool:
        kind = fields[place].type
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        is_text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
        is_label = is_text or pa.types.is_dictionary(kind) or pa.types.is_boolean(kind)
        return (is_number or is_label) and sizes[names[place]] <= MAX_MB * 10**6

    return select(names, texts_of, request, "Parquet", is_readable=is_readable)


def _texts(chunk: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_dictionary(chunk.type):
        words = [*map(str, chunk.dictionary.to_pylist()), ""]
        return [words[index] for index in chunk.indices.cast(pa.int64()).fill_null(-1).to_pylist()]
    if pa.types.is_duration(chunk.type):
        nanoseconds = chunk.cast(pa.duration("ns")).cast(pa.int64()).to_pylist()
        return ["" if value is None else f"{value}e-9" for value in nanoseconds]
    texts: list[str] = chunk.cast(pa.string()).fill_null("").to_pylist()
    return texts

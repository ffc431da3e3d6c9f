"""Reads Parquet files with pyarrow, which is an optional extra."""

import io
from typing import Any

import numpy as np

from deploy.scenario.traces.table import Request, Table, by_column, check_bytes, check_rows
from protocol.arrays import Ints
from protocol.errors import InputError


def read_parquet(data: bytes, request: Request) -> Table:
    try:
        from pyarrow import parquet, types
    except ImportError:
        raise InputError("it is a Parquet file; run pip install '.[parquet]' first") from None
    about = parquet.read_metadata(io.BytesIO(data))
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    check_rows(count := sum(group.num_rows for group in groups))
    check_bytes(sum(group.total_byte_size for group in groups))
    schema = about.schema.to_arrow_schema()
    flat = [field.name for field in schema if not types.is_nested(field.type)]
    # Text stays a dictionary, so that one long value in many rows takes its space once.
    file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat)

    def cells_of(place: int, rows: Ints) -> Any:
        if schema.names[place] not in flat:  # it is refused by this text, if it is asked for
            return np.full(len(rows), f"of the type {schema.types[place]}", object)
        cells = file.read([schema.names[place]], use_threads=False).column(0).take(rows).to_pandas()
        return cells.map(str).astype("category") if cells.dtype == object else cells

    return Table(schema.names, np.arange(count) + 1, by_column(cells_of), "Parquet", [], "row")

"""Parquet, a batch of rows at a time."""

import dataclasses
from collections.abc import Collection, Iterator

import pandas as pd

from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats.delimited import CHUNK_ROWS
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.options import ReadOptions


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    import pyarrow as arrow
    from pyarrow import parquet

    def frames() -> Iterator[pd.DataFrame]:
        with entry.open() as stream:
            try:
                for batch in parquet.ParquetFile(stream).iter_batches(CHUNK_ROWS):
                    yield batch.to_pandas(ignore_metadata=True)
            except (arrow.ArrowException, ValueError) as error:
                raise InputError(f"{entry.name} is not a whole Parquet file ({error}).") from error

    def chunks(_: Collection[int]) -> Iterator[pd.DataFrame]:
        done = 1
        for frame in frames():
            yield frame.set_axis(range(frame.shape[1]), axis=1).set_axis(frame.index + done)
            done += len(frame)

    first = from_frame(entry.name, "Parquet", next(frames(), pd.DataFrame()))
    return [dataclasses.replace(first, chunks=chunks)]


FORMAT = Format((".parquet",), lambda _, head: head.startswith(b"PAR1"), read)

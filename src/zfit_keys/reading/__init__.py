"""Users' files as columns of numbers.

`sources` finds the files, `formats` opens each as a `DataTable`, `expressions` computes the columns,
`selection` applies the cut, and `chunks` goes through the files in turn.
"""

from .chunks import Chunks, FileChunks
from .reader import read, read_chunks
from .selection import Columns, Tally

__all__ = ["Chunks", "Columns", "FileChunks", "Tally", "read", "read_chunks"]

"""The live step for a microcontroller, laid out one TFLite operator at a time.

TFLite Micro keeps about 200 bytes of its arena for each operator, and the converter makes over 800
of the library's step. So this is a kernel, and `live.whole_step` is its reference: every export
runs both, and fails if they differ. Three things make it small:

- Whatever depends only on a ring, a phase or a move is looked up in a table.
- It has only operators that the Arduino libraries have had since 2023, and no loop.
- The file plans its own memory, so that the state is updated in place.

`operators` builds a graph, and `arena` plans its memory. `board_costs` does the work of
`cycles.sensing`, `board_search` that of `cycles.tokens`, and `board_step` joins them.
"""

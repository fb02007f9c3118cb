"""The largest input that mmrank accepts, and the disk that it takes. The manual repeats these."""

MAX_NODES = 2**31 - 1
MAX_ID_BYTES = 256 << 10
MAX_ROW_BYTES = 4 << 20
MAX_NESTING = 100
MAX_ATTRIBUTES = 10_000
MAX_NODES_IN_SUBGRAPHS = 300_000
MAX_WORKBOOK_BYTES = 1 << 30
MAX_DENSE_NODES = 2000
MAX_TRACED_NODES = 1000

# The most bytes in use while a store is built. An edge is in the spool or the tiles, and in both matrices. A node has
# its id, two offsets and two sums of weights.
DISK_PER_EDGE = 8 + 2 * 5
DISK_PER_WEIGHTED_EDGE = 16 + 2 * 12
DISK_PER_NODE = 5 * 8

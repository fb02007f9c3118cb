"""The command line: options to calls, errors to exit codes."""

import gc
from typing import NoReturn

# Imports make many objects and no garbage, and searching them at Python's usual 700 is a tenth of a short run.
_OBJECTS_BETWEEN_COLLECTIONS = 400_000


def main() -> NoReturn:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from mmrank.cli import process

    process.main()

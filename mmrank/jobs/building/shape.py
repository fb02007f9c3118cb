"""The options that ask for a part of a graph or for its groups, with the files that they name."""

from typing import Any

from mmrank.errors import system_failures
from mmrank.options.declaration import PathName, given_for
from mmrank.options.reading import ShapeOptions, paths_in
from mmrank.read.files.folders import Listing
from mmrank.spelling import option

_LISTS = ("keep", "group_by")


class Shape:
    """With `counts_repeats`, links between groups become weights."""

    def __init__(self, options: ShapeOptions, counts_repeats: bool = False) -> None:
        self.options, self.counts_repeats = options, counts_repeats
        self.given = given_for(ShapeOptions, vars(options))
        if options.match is not None:
            from mmrank.arrays.patterns import require_sound

            require_sound("match", options.match)
        lists = {keyword: paths_in(self.given[keyword]) for keyword in _LISTS if keyword in self.given}
        with system_failures("the input"):
            self.files = {keyword: Listing().sources(paths) for keyword, paths in lists.items()}

    @property
    def can_be_recognised(self) -> bool:
        """Whether the lists are all files. A pipe, or data in memory, may differ the next time."""
        return all(files and all(file.stamp for file in files) for files in self.files.values())

    def paths(self) -> list[PathName]:
        return [file.path or "/dev/stdin" for files in self.files.values() for file in files]

    def name_of(self, keyword: str) -> str:
        return self.files[keyword][0].name if self.files[keyword] else option(keyword)

    def record(self) -> dict[str, Any]:
        """The entry for the manifest's `shapes`."""
        records = {key: [part.record() for file in files for part in file.parts] for key, files in self.files.items()}
        lists = {key: records[key] or "in memory" for key in records}
        return self.given | lists | ({"duplicates": "count"} if self.counts_repeats else {})

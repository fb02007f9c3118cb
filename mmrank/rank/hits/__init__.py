"""HITS: its options, and its entry in the table of algorithms."""

from typing import Literal

from mmrank.errors import UsageError
from mmrank.options.declaration import setting
from mmrank.options.ranking import TEXTBOOK, Needs, Scale, TextbookOptions, scaling, tolerance
from mmrank.rank.algorithm import ESTIMATED, Algorithm, Score
from mmrank.spelling import option

Update = Literal["sequential", "simultaneous"]


class HitsOptions(TextbookOptions):
    tol: float = tolerance("The estimated L1 distance from the limit.")
    scale: Scale = scaling("sum")
    update: Update = setting("sequential", "Hubs from the new authorities, or the old.", heading=TEXTBOOK, default=True)

    def check(self) -> None:
        super().check()
        if not self.textbook and self.update != HitsOptions.update:
            raise UsageError(
                f"{option('update')} orders the steps of textbook mode. Add {option('iterations')} or {option('stop')}."
            )

    @property
    def uses_start(self) -> bool:
        return self.textbook

    @property
    def may_overflow(self) -> bool:
        return self.textbook

    @property
    def measure(self) -> str:
        return super().measure if self.textbook else ESTIMATED

    def needs(self) -> Needs:
        return "everything" if self.textbook else "tiles"


ALGORITHM = Algorithm(
    "hits",
    "HITS",
    "Rank nodes as authorities and as hubs.",
    HitsOptions,
    [
        Score(
            "authority",
            "Authority",
            "The nodes that good hubs link to: what the graph's guides agree on.",
            column="authority",
            heading="Authorities",
        ),
        Score(
            "hub",
            "Hub",
            "The nodes that link to many good authorities: the graph's guides and directories.",
            column="hub",
            heading="Hubs",
        ),
    ],
    example="links.mmrank --by hub --to csv",
)

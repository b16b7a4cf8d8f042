"""A trained classifier: one set of trees for each step, in one text file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from etl.errors import UserError
from etl.operators.classify.trees import Inquiry, Result, Trees

SHIPPED = Path(__file__).with_name("model.txt")
HEADER = "pgcity classifier 2"  # the number changes whenever a feature does
STEPS = "floor", "floor_again", "ground", "building", "building_again", "building_last", "plant"
_SEPARATOR = "\n\nstep="


@dataclass(frozen=True)
class Model:
    steps: dict[str, Trees]

    @classmethod
    def parse(cls, text: str) -> Model:
        header, *sections = text.split(_SEPARATOR)
        if header != HEADER:
            raise ValueError(f"its first line is not '{HEADER}'")
        texts = dict(section.split("\n", 1) for section in sections)
        return cls({step: Trees.parse(texts[step]) for step in STEPS})

    def answer(self, inquiry: Inquiry[Result]) -> Result:
        """Answer an inquiry's questions until it has its result."""
        try:
            question = next(inquiry)
            while True:
                question = inquiry.send(self.steps[question.step].log_odds(question.features))
        except StopIteration as end:
            return end.value


def model_text(steps: dict[str, str]) -> str:
    """The file for some LightGBM models, one for each of STEPS."""
    return HEADER + "".join(f"{_SEPARATOR}{step}\n{steps[step]}" for step in STEPS) + "\n"


@lru_cache(maxsize=4)
def load_model(name: str = "trees") -> Model:
    """A classifier that ships with pgcity, or the one in a file from `etl train`."""
    path = SHIPPED if name == "trees" else Path(name)
    try:
        return Model.parse(path.read_text(encoding="utf-8"))
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    except (ValueError, LookupError) as error:
        raise UserError(
            f"{path} is not a whole classifier for this version of pgcity. Train it again."
        ) from error

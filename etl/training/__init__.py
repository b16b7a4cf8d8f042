"""Learn a classifier from labelled clouds: `train(scenes)` gives the text of a model file."""

from etl.training.fit import Scene, train
from etl.training.scenes import scenes_of, simulated_scenes

__all__ = ["Scene", "scenes_of", "simulated_scenes", "train"]

"""A dataset as the stages see it: arrays and shapes in metres, whatever the CRS's units."""

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.settings import Settings
from etl.stages.store.buildings import Buildings
from etl.stages.store.fragments import Fragments
from etl.stages.store.points import Points
from etl.stages.store.rasters import Rasters


class Store:
    def __init__(self, session: Session, dataset: Dataset) -> None:
        self.session, self.dataset = session, dataset
        self.settings = Settings(**dataset.settings)
        self.points = Points(session, dataset)
        self.rasters = Rasters(session, dataset)
        self.fragments = Fragments(session, dataset)
        self.buildings = Buildings(session, dataset)

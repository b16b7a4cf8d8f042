"""A dataset as the stages see it: arrays and shapes in metres, whatever the CRS's units."""

from etl.db.dataset import Dataset
from etl.db.session import Session
from etl.options.settings import Settings
from etl.store.buildings import Buildings
from etl.store.fragments import Fragments
from etl.store.parcels import Parcels
from etl.store.points import Points
from etl.store.rasters import Rasters
from etl.store.scene import SceneRows


class Store:
    def __init__(self, session: Session, dataset: Dataset) -> None:
        self.session, self.dataset = session, dataset
        self.settings = Settings(**dataset.settings)
        self.points = Points(session, dataset)
        self.rasters = Rasters(session, dataset)
        self.fragments = Fragments(session, dataset)
        self.parcels = Parcels(session, dataset)
        self.buildings = Buildings(session, dataset)
        self.scene = SceneRows(session, dataset)

    @property
    def keeps_buildings(self) -> bool:
        """Whether the building class is the survey's own, and not predicted."""
        return self.settings.classes != "predict" and self.dataset.has_survey_buildings

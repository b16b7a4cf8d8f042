"""Ways to disturb a run."""

import random
import time

from etl.engine.report import Reporter


class Saboteur(Reporter):
    """Strikes once in each of some stages, at a seeded moment while tasks are under way."""

    def __init__(self, stages, strike):
        self.stages, self.strike, self.struck = stages, strike, []

    def track(self, counts):
        for count in counts:
            if count.stage in self.stages and count.stage not in self.struck:
                seeded = random.Random(count.stage)
                if count.done > seeded.random() * count.total / 2:
                    self.struck.append(count.stage)
                    time.sleep(seeded.uniform(0, 0.01))
                    self.strike()


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)

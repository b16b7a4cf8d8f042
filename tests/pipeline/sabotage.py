"""Ways to disturb a run."""

import random
import time

from etl.engine.report import Reporter


class Saboteur(Reporter):
    """Strikes once in each of some stages, at a seeded moment while tasks are under way."""

    def __init__(self, stages, strike):
        self.stages, self.strike, self.struck = stages, strike, []

    def begin(self, stage, total, unit):
        self.stage, self.random = stage, random.Random(stage)
        self.countdown = self.random.randrange(max(total - 3, 1))

    def advance(self, steps=0, points=0):
        self.countdown -= steps
        if self.countdown <= 0 and self.stage in self.stages and self.stage not in self.struck:
            self.struck.append(self.stage)
            time.sleep(self.random.uniform(0, 0.01))
            self.strike()


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)

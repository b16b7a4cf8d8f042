"""Towns whose truth is known, and airborne scans of them.

```python
house = houses.gable(length=12, width=8).at(40, 25, rotation=30)
cloud = scan(Town([house], Ground.sloped(0.1, base=-5)), density=10).cloud()
```
"""

from etl.simulate import houses, props
from etl.simulate.houses import House
from etl.simulate.layout import random_town
from etl.simulate.scanner import Sensor, Survey, scan
from etl.simulate.town import Ground, Town

__all__ = ["Ground", "House", "Sensor", "Survey", "Town", "houses", "props", "random_town", "scan"]

"""Towns whose truth is known, and airborne scans of them.

```python
house = houses.gable(length=12, width=8).at(40, 25, rotation=30)
cloud = scan(Town([house], Ground.sloped(0.1, base=-5)), density=10).cloud()
```
"""

from etl.operators.simulate import houses, props
from etl.operators.simulate.houses import House
from etl.operators.simulate.layout import random_town
from etl.operators.simulate.scanner import Sensor, Survey, scan
from etl.operators.simulate.town import Ground, Town

__all__ = ["Ground", "House", "Sensor", "Survey", "Town", "houses", "props", "random_town", "scan"]

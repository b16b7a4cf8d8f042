"""Open a project in QGIS itself, and save a picture of its 3D view once that has come to rest.

Run it on a display: PROJECT=city.qgz PICTURE=city.png qgis --code in_qgis_3d.py
"""

import os

from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication
from qgis.utils import iface

STILL_LOOKS = 6  # a second apart; the view loads its tiles in the background
pictures = []


def look():
    [view] = (w for w in QApplication.allWindows() if w.inherits("Qt3DExtras::Qt3DWindow"))
    pictures.append(QApplication.primaryScreen().grabWindow(view.winId()).toImage())
    if pictures[-STILL_LOOKS:].count(pictures[-1]) == STILL_LOOKS:
        pictures[-1].save(os.environ["PICTURE"])
        os._exit(0)  # without the question whether to save the project


def start():
    iface.mainWindow().setGeometry(0, 0, 1500, 700)
    iface.addProject(os.environ["PROJECT"])
    timer.start(1000)


timer = QTimer(timeout=look)
QTimer.singleShot(0, start)

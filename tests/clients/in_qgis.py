"""Open a project as QGIS's map window would, draw it, and print what was found as JSON.

Run it with the Python that has QGIS's bindings: python3 in_qgis.py PROJECT PICTURE X Y
"""

import json
import sys

from qgis._3d import Qgs3D
from qgis.core import (
    QgsApplication,
    QgsGeometry,
    QgsMapRendererSequentialJob,
    QgsPointXY,
    QgsProject,
    QgsVectorLayerUtils,
    QgsWkbTypes,
)
from qgis.gui import QgsLayerTreeMapCanvasBridge, QgsMapCanvas, QgsMapToolIdentify
from qgis.PyQt.QtCore import QSize


def describe(layer, canvas, pixel):
    layer.setScaleBasedVisibility(False)
    tool = QgsMapToolIdentify(canvas)
    hits = tool.identify(int(pixel.x()), int(pixel.y()), [layer], tool.TopDownAll)
    return {
        "valid": layer.isValid(),
        "crs": layer.crs().authid(),
        "has_z": QgsWkbTypes.hasZ(layer.wkbType()),
        "features": sum(1 for _ in layer.getFeatures()),
        "identified": [hit.mFeature["id"] for hit in hits],
        "in_3d": layer.renderer3D() is not None,
        "widgets": {field.name(): field.editorWidgetSetup().type() for field in layer.fields()},
        "drawn": draw(layer, canvas.center()),
    }


def draw(layer, place):
    """Whether a polygon can be added as QGIS's own tools add one, and saved."""
    if not layer.startEditing():
        return False
    polygon = QgsGeometry.fromPointXY(place).buffer(1, 2)
    action = {layer.fields().indexOf("action"): "accept"}
    feature = QgsVectorLayerUtils.createFeature(layer, polygon, action)
    return layer.addFeature(feature) and layer.commitChanges()


def main(path, picture, x, y):
    Qgs3D.initialize()
    project, canvas, complaints = QgsProject.instance(), QgsMapCanvas(), []
    QgsApplication.messageLog().messageReceived.connect(lambda text, *_: complaints.append(text))
    canvas.setObjectName("theMapCanvas")
    canvas.freeze()
    bridge = QgsLayerTreeMapCanvasBridge(project.layerTreeRoot(), canvas)
    bridge.setAutoSetupOnFirstLayer(False)
    project.read(path)
    canvas.setDestinationCrs(project.crs())
    bridge.setCanvasLayers()
    settings = canvas.mapSettings()
    settings.setOutputSize(QSize(1200, 900))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(picture)
    place = QgsPointXY(float(x), float(y))
    canvas.setCenter(place)
    canvas.zoomScale(500)
    pixel = canvas.getCoordinateTransform().transform(place)
    layers = {
        layer.name(): describe(layer, canvas, pixel) for layer in project.mapLayers().values()
    }
    print(json.dumps({"crs": project.crs().authid(), "layers": layers, "complaints": complaints}))
    project.clear()


if __name__ == "__main__":
    application = QgsApplication([], True)
    application.initQgis()
    main(*sys.argv[1:])

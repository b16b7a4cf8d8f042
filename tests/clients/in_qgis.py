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
    code = layer.fields().indexOf("class")
    classless = QgsVectorLayerUtils.createFeature(layer, polygon, dict.fromkeys(action, "class"))
    allowed = [
        QgsVectorLayerUtils.validateAttribute(layer, f, code)[0] for f in (feature, classless)
    ]
    assert allowed == [True, False]
    return layer.addFeature(feature) and layer.commitChanges()


def render(settings, picture):
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(picture)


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
    render(settings, picture)
    place = QgsPointXY(float(x), float(y))
    canvas.setCenter(place)
    canvas.zoomScale(500)
    pixel = canvas.getCoordinateTransform().transform(place)
    every = {layer.name(): layer for layer in project.mapLayers().values()}
    rasters = {name: every.pop(name) for name in ("Hillshade", "Elevation")}
    found = {
        "layers": {name: describe(layer, canvas, pixel) for name, layer in every.items()},
        "ground": [layer.dataProvider().sample(place, 1)[0] for layer in rasters.values()],
        "complaints": complaints,
    }
    settings.setLayers([every["Points"]])
    render(settings, picture.replace(".png", "-points.png"))
    print(json.dumps(found))
    project.clear()


if __name__ == "__main__":
    application = QgsApplication([], True)
    application.initQgis()
    main(*sys.argv[1:])

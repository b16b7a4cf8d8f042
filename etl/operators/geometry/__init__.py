"""Points, rectangles and rasters, which all the other operators work on."""

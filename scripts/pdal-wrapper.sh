#!/bin/sh
# Installed as .tools/bin/pdal: runs the PDAL in .tools/pdal on that tree's own libraries.
tree=$(dirname "$(readlink -f "$0")")/../pdal

libraries=$tree/usr/lib
for folder in "$tree"/lib/*-linux-* "$tree"/usr/lib/*-linux-* \
    "$tree"/usr/lib/*-linux-*/blas "$tree"/usr/lib/*-linux-*/lapack; do
    [ -d "$folder" ] && libraries=$libraries:$folder
done

export PDAL_DRIVER_PATH="$tree/usr/lib"
export PROJ_LIB="$tree/usr/share/proj"
export GDAL_DATA="$tree/usr/share/gdal"
exec "$tree"/lib/*-linux-*/ld-2.*.so --library-path "$libraries" "$tree/usr/bin/pdal" "$@"

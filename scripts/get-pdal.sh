#!/usr/bin/env bash
# Put a PDAL for the tests into .tools/: conda-forge's current one where there is a conda tool, and
# otherwise Debian 11's. Nothing is installed on the system.
# DEBIAN_MIRROR overrides the machine's own Debian source.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/conda.sh

if [[ $(pdal --options writers.pgpointcloud 2>/dev/null) == *pcid* ]]; then
    exit
fi

from_conda_forge() {
    echo "Installing PDAL from conda-forge into .tools/"
    rm -rf .tools/conda
    "$CONDA_TOOL" create --quiet --yes --prefix "$PWD/.tools/conda" \
        --override-channels --channel conda-forge pdal python-pdal libpdal-pgpointcloud >/dev/null &&
        mkdir -p .tools/bin && ln -sf ../conda/bin/pdal .tools/bin/pdal && rm -rf .tools/pdal
}

if [[ -L .tools/bin/pdal && -x .tools/bin/pdal ]]; then
    exit
elif [[ -n $CONDA_TOOL ]] && from_conda_forge; then
    exit
elif [[ -x .tools/bin/pdal ]]; then
    exit
fi

own_debian_source() {
    # shellcheck disable=SC2016  # $(REPO_URI) is apt's placeholder
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Created-By: Packages' | sed -n 1p
}

give_up() {
    echo "warning: $1, so there is no PDAL to test with. See docs/install.md." >&2
    [[ -z ${CI:-} ]] # Only CI insists on it.
    exit
}

command -v mmdebstrap >/dev/null || give_up "neither apt nor conda offers a PDAL here"
mirror=${DEBIAN_MIRROR:-$(own_debian_source)}
[[ -n $mirror ]] || give_up "apt's lists name no Debian source (run apt-get update)"

echo "Unpacking PDAL 2.2 from Debian 11 into .tools/ (about 250 MB)"
# Not in place: apt downloads as a user of its own, who may not reach this folder.
tree=$(mktemp --directory)
trap 'rm -rf "$tree"' EXIT
chmod 755 "$tree"
# Packages are only extracted and none of their scripts run, so no chroot is needed.
mmdebstrap --quiet --mode=chrootless --skip=check/chrootless --variant=extract \
    --include=pdal,libpdal-plugin-pgpointcloud bullseye "$tree/pdal" "$mirror" ||
    give_up "Debian 11's packages could not be fetched"

rm -rf .tools/pdal
mkdir -p .tools/bin
mv "$tree/pdal" .tools/pdal
install -m 755 scripts/pdal-wrapper.sh .tools/bin/pdal

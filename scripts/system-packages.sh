#!/usr/bin/env bash
# Install the Debian or Ubuntu packages that are missing, after naming them.
# With --for-tests, also those that only the tests need.
set -euo pipefail
shopt -s nullglob
cd "$(dirname "$0")/.."
source scripts/conda.sh

readonly OLDEST_POSTGRES=15
readonly PYTHON=${PYTHON:-python3}

fail() {
    echo "error: $*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "this needs root, and there is no sudo. Ask an administrator to run: $*"
    fi
}

is_installed() {
    [[ $(dpkg-query --show --showformat '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

is_offered() {
    [[ $(LC_ALL=C apt-cache policy "$1") =~ Candidate:\ [0-9] ]]
}

# The newest server that is installed, or else the one that the distribution offers.
postgres_version() {
    local version
    version=$(printf '%s\n' /usr/lib/postgresql/*/bin/initdb | cut -d/ -f5 | sort -n | tail -n 1)
    if ((${version%%.*} + 0 < OLDEST_POSTGRES)); then
        version=$(apt-cache depends postgresql 2>/dev/null | grep -oPm1 'postgresql-\K\d+' || true)
    fi
    echo "$version"
}

has_pdal() {
    [[ -x .tools/bin/pdal ]] ||
        [[ $(pdal --options writers.pgpointcloud 2>/dev/null) == *pcid* ]]
}

wanted_packages() {
    local postgres
    postgres=postgresql-$(postgres_version)
    echo "$postgres" "$postgres"-{postgis-3,postgis-3-scripts,pointcloud} libgomp1
    "$PYTHON" -c 'import ensurepip' 2>/dev/null || echo python3-venv
    [[ ${1:-} == --for-tests ]] || return 0
    echo gdal-bin iproute2 pgbouncer
    if grep -qx ID=debian /etc/os-release; then echo chromium; fi # Ubuntu has it only as a snap
    if has_pdal || [[ -n $CONDA_TOOL ]]; then
        return
    elif is_offered libpdal-plugin-pgpointcloud; then
        echo pdal libpdal-plugin-pgpointcloud
    elif grep -qx ID=debian /etc/os-release || [[ -n ${DEBIAN_MIRROR:-} ]]; then
        echo mmdebstrap debian-archive-keyring # for get-pdal.sh
    fi
}

missing_packages() {
    local package
    for package in $(wanted_packages "$@"); do
        is_installed "$package" || echo "$package"
    done
}

check_python() {
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$PYTHON is older than 3.11. Name a newer one, as in: make demo PYTHON=python3.12"
}

if ! command -v apt-get >/dev/null; then
    echo "This is not Debian or Ubuntu: see docs/install.md for the system packages."
    check_python
    exit
fi

if command -v "$PYTHON" >/dev/null; then check_python; fi
[[ -n $(missing_packages "$@") ]] || exit 0

echo "Some system packages are missing. Reading the package lists to name them."
as_root apt-get update -qq || echo "warning: some package lists could not be refreshed" >&2
(($(postgres_version) + 0 >= OLDEST_POSTGRES)) ||
    fail "apt offers no PostgreSQL $OLDEST_POSTGRES or newer here. See docs/install.md."

mapfile -t missing < <(missing_packages "$@")
echo "Installing with apt, along with what they depend on: ${missing[*]}"
as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends "${missing[@]}"
check_python

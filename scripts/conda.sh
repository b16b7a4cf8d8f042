# shellcheck shell=bash
# Sourced: sets CONDA_TOOL to the first conda tool on PATH, or to nothing.
# shellcheck disable=SC2034
CONDA_TOOL=$(type -P micromamba || type -P mamba || type -P conda || true)

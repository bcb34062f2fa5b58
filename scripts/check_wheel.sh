#!/bin/sh
# Build a source archive and a wheel from it, install that outside the checkout, and fly a bundled scenario.
# Usage: check_wheel.sh BIN, a folder that holds python and uv
set -eu
bin=$(cd "$1" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# As on a machine without ROS.
unset ROS_DISTRO AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH _ROS_WHEELS_BOOTSTRAP_COMPLETE

"$bin/uv" build --quiet --python "$bin/python" --out-dir "$scratch/dist"
cd "$scratch"
"$bin/uv" venv --quiet --python "$bin/python" venv
"$bin/uv" pip install --quiet --python venv dist/*.whl
timeout 300 venv/bin/budget-dmpc launch three_agents --speed 0

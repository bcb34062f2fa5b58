#!/bin/sh
# Build a source archive and a wheel from it, install that outside the checkout, and fly a bundled scenario.
# Then run every command on the oldest dependencies that requirements.txt admits and that have wheels for this Python.
# Usage: check_wheel.sh BIN, a folder that holds python and uv
set -eu
bin=$(cd "$1" && pwd)
root=$(pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# As on a machine without ROS.
unset ROS_DISTRO AMENT_PREFIX_PATH CMAKE_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH _ROS_WHEELS_BOOTSTRAP_COMPLETE

"$bin/uv" build --quiet --python "$bin/python" --out-dir "$scratch/dist"
cd "$scratch"
"$bin/uv" venv --quiet --python "$bin/python" venv
"$bin/uv" pip install --quiet --python venv dist/*.whl
timeout 300 venv/bin/budget-dmpc launch three_agents --speed 0 --set network.patience=120

"$bin/uv" pip install --quiet --python venv --upgrade --resolution lowest-direct --only-binary :all: \
  --requirements "$root/requirements.txt"
cp -r "$root/test/data/format1" released
for command in "launch gather3 --speed 0 --set network.patience=120 --visualise --out run" "audit run" "report run" \
  "campaign three_agents --seeds 2 --jobs 2" "reproduce" \
  "simulate air_bearing --set plant.model=continuous --set plant.sensor_rate=50 --set steps=20" \
  "audit released" "report released" \
  "simulate canx --set steps=20 --out orbit" "audit orbit" "report orbit"; do
  # shellcheck disable=SC2086
  timeout 300 venv/bin/budget-dmpc $command >log 2>&1 || { cat log; exit 1; }
  echo "On the oldest dependencies: $command"
done

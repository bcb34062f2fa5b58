#!/bin/sh
# Make sure of the system packages for one job: install them when root on Debian or Ubuntu, else name them.
# Usage: require.sh build PYTHON | browser | network
set -eu
job=$1
python=${2:-python3}

has() { command -v "$1" >/dev/null; }

# Prints the Debian name of each package that the job lacks.
missing() {
  case $job in
    build)
      version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
      "$python" -c 'import ensurepip' 2>/dev/null || echo "python$version-venv"
      # Only here are there messages to compile.
      if [ -n "${ROS_DISTRO:-}" ] || [ "$(uname -sm)" = "Linux x86_64" ]; then
        has c++ || echo g++
        [ -f "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] || echo "python$version-dev"
      fi
      ;;
    browser) has chromium || echo chromium ;;
    network)
      has ip || echo iproute2
      has nft || echo nftables
      ;;
  esac
}

fail() {
  echo "$*" >&2
  exit 1
}

case $job in
  build) "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' || fail "Needs Python 3.10 or newer: make PYTHON=..." ;;
  network) [ "$(id -u)" = 0 ] || fail "The network tests make network namespaces, and so need root." ;;
  browser) ;;
  *) fail "Unknown job '$job': build, browser or network." ;;
esac

packages=$(missing | xargs)
if [ -n "$packages" ] && [ "$(id -u)" = 0 ] && has apt-get; then
  echo "Installing $packages"
  apt-get update -qq
  # shellcheck disable=SC2086
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $packages >/dev/null
  packages=$(missing | xargs)
fi
[ -z "$packages" ] || fail "Missing: $packages. On Debian: sudo apt-get install $packages"

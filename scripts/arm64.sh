#!/bin/bash
# Run tests on emulated arm64, the instruction set of today's Macs. Needs Debian 12 on x86-64, and installs nothing:
# all is unpacked into FOLDER, which later runs reuse. The kernels are built here, as those of a wheel are.
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 FOLDER [arguments of pytest]" >&2; exit 2; }
mkdir -p "$1"
folder=$(realpath "$1")
shift
cd "$(dirname "$0")/.."

# Unpacks packages and all that they depend on, with an apt state in which nothing is installed.
unpack() {
  local architecture=$1 state=$folder/apt-$1 into=$2
  shift 2
  mkdir -p "$state/lists/partial" "$state/archives/partial"
  touch "$state/status"
  local apt=(apt-get -qq -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
    -o "Dir::State::lists=$state/lists" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends --yes "$@"
  for package in "$state"/archives/*.deb; do dpkg -x "$package" "$into"; done
}

if [ ! -x "$folder/python" ]; then
  unpack amd64 "$folder/qemu" qemu-user-static
  unpack arm64 "$folder/root" python3.11 libstdc++6
  python3 > "$folder/requirements.txt" <<'PYTHON'
import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")
PYTHON
  python3 -m pip install --quiet --target "$folder/site" --python-version 3.11 --only-binary=:all: \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 \
    -r "$folder/requirements.txt" distributed igraph matplotlib networkx pandas polars scipy \
    pytest pytest-timeout pytest-xdist
  # This script is what Python takes itself to be, so the processes that it starts are emulated too.
  cat > "$folder/python" <<WRAPPER
#!/bin/sh
export PYTHONHOME="$folder/root/usr" PYTHONPATH="$folder/site\${PYTHONPATH:+:\$PYTHONPATH}"
exec "$folder/qemu/usr/bin/qemu-aarch64-static" -cpu neoverse-n1 -L "$folder/root" -0 "$folder/python" \\
  "$folder/root/usr/bin/python3.11" "\$@"
WRAPPER
  chmod +x "$folder/python"
fi

rm -rf "$folder"/mmrank-*.whl "$folder/wheel"
MMRANK_PLATFORM=linux-arm64 python3 -m pip wheel --quiet --no-deps --wheel-dir "$folder" .
# NetworkX finds the backend by the wheel's entry points.
python3 -m zipfile --extract "$folder"/mmrank-*.whl "$folder/wheel"
[ $# -gt 0 ] || set -- tests/native/test_kernels.py tests/read/test_{formats,bad_input,graph_formats,plain}.py \
  tests/assemble tests/rank tests/traversal tests/store/test_tiles.py
export XDG_CACHE_HOME=$folder/cache PYTHONPATH=$PWD:$folder/wheel
exec "$folder/python" -m pytest --timeout 3000 -p no:cacheprovider "$@"

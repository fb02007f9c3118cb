#!/bin/bash
# Run tests on the real Windows build of CPython, under Wine. Needs x86-64 Linux, micromamba, and Debian's wine64 and
# binutils-mingw-w64-x86-64. Python and its packages go into FOLDER, which later runs reuse. The kernels are built
# here, as those of a wheel are.
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 FOLDER [arguments of pytest]" >&2; exit 2; }
mkdir -p "$1"
folder=$(realpath "$1")
shift
cd "$(dirname "$0")/.."

export PATH=$PATH:/usr/lib/wine WINEPREFIX=$folder/wine WINEDEBUG=-all
# NumPy needs functions that Wine's own C runtime lacks, so Microsoft's comes first.
export WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="

if [ ! -d "$folder/wine" ]; then
  micromamba create --quiet --yes --prefix "$folder/python" --platform win-64 -c conda-forge python=3.11
  python3 > "$folder/requirements.txt" <<'PYTHON'
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = (project["optional-dependencies"][name] for name in ("plot", "excel", "cluster", "test"))
print(*(line for lines in (project["dependencies"], *extras) for line in lines if "mmrank" not in line), sep="\n")
PYTHON
  # pip reads the markers as on Linux, so what only Windows needs is named here.
  python3 -m pip install --quiet --no-compile --target "$folder/python/Lib/site-packages" --python-version 3.11 \
    --platform win_amd64 --only-binary=:all: -r "$folder/requirements.txt" colorama tzdata
  python3 -m pip install --quiet --no-deps --target "$folder/python/Lib/site-packages" --editable .
  # Wheels that are written in Rust ask for a library that Wine 8 lacks. This one passes its one call on.
  printf 'LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng=advapi32.SystemFunction036\n' > "$folder/random.def"
  x86_64-w64-mingw32-ld --dll --entry 0 -o "$folder/python/bcryptprimitives.dll" "$folder/random.def"
  wine64 winecfg -v win10
fi

MMRANK_PLATFORM=windows-x86_64 python3 -m pip wheel --quiet --no-deps --wheel-dir "$folder" .
# Under Wine 8, Dask's scheduler does not start, and PyArrow can neither upload to S3 nor find a time zone by its name.
# And unlike Windows, Wine renames a folder that has open files.
left_out=(--ignore tests/cluster/test_dask.py --ignore tests/read/test_s3.py
  --deselect 'tests/read/test_conditions.py::test_every_type_of_time[kind1]'
  --deselect tests/runtime/test_hosts.py::test_on_windows_an_open_graph_stops_a_replacement_and_a_ranking_does_not)
windows_path() { echo "Z:${1//\//\\}"; }
# Under Wine, Python cannot start with its output in a file, so it gets a pipe.
WINEPATH=$(windows_path "$folder/python/Library/bin") PYTHONPATH=$(windows_path "$PWD") PYTHONUTF8=1 \
  wine64 "$folder/python/python.exe" -m pytest -p no:cacheprovider "${left_out[@]}" "$@" < /dev/null 2>&1 | cat

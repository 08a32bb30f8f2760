#!/usr/bin/env bash
# Install poisson64 outside the checkout and run the main job, first bare and then with extras.
# Usage: tools/try_install.sh core|wheel|sdist|git|lowest...   `core` is the wheel, bare only.
# Run `make lint` first.
set -euo pipefail
unset PYTHONDONTWRITEBYTECODE
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"$root/.venv/bin/python" -m build --outdir "$scratch/dist" "$root" >"$scratch/log" 2>&1 ||
  { cat "$scratch/log"; exit 1; }

for kind in "$@"; do
  case $kind in
    core | wheel | lowest) source="file://$(echo "$scratch"/dist/*.whl)" ;;
    sdist) source="file://$(echo "$scratch"/dist/*.tar.gz)" ;;
    git) source="git+file://$root" ;;
    *) echo "unknown kind: $kind" >&2 && exit 2 ;;
  esac
  mkdir "$scratch/$kind" && cd "$scratch/$kind"
  "${PYTHON:-python3}" -m venv env
  # For `lowest`, every declared lower bound becomes the exact version.
  { [ "$kind" != lowest ] || grep -oE '"[a-z0-9-]+>=[0-9.]+"' "$root/pyproject.toml"; } |
    tr -d '"' | sed 's/>=/==/' >bounds.txt

  for extras in "" "[all]"; do
    [ "$kind$extras" != "core[all]" ] || continue 2
    echo "== $kind $extras"
    env/bin/pip install --quiet --no-compile --constraint bounds.txt "poisson64$extras @ $source"
    for language in c cpp fortran matlab r umbridge; do
      (mkdir -p "$language" && cd "$language" && ../env/bin/poisson64 init "$language" >/dev/null)
    done
    env/bin/poisson64 init python >/dev/null
    env/bin/poisson64 sample "brief$extras" --sampler hmc --chains 1 --steps 2 --burn-in 0 &>/dev/null
    env/bin/pytest -q --impl=adapter --impl-effort=quick --impl-report=report.html ${extras:+-n 2} | tail -n 1
  done
  env/bin/poisson64 sample run --sampler hmc --chains 4 --steps 200 --burn-in 30 2>/dev/null
  env/bin/poisson64 chains run --report chains.html | grep -E "^(AGREES|INCONCLUSIVE)"
done

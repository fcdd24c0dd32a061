#!/usr/bin/env bash
# Installs what the tests need, then runs the format check, the linters and all tests. The last line
# is `N passed, N failed, N skipped`.
# Arguments go to `cargo test` and leave the dashboard out. --install tests the ways to install.
# See docs/development.md for the variables that add tests.
set -euo pipefail
cd "$(dirname "$0")"
PATH=$PATH:/usr/sbin

needs=(cc:build-essential make:make npm:npm)
if [ "${1:-}" = --install ]; then
  needs+=(curl:curl dpkg-deb:dpkg systemd-analyze:systemd)
else
  needs+=(mosquitto:mosquitto mosquitto_sub:mosquitto-clients strace:strace faketime:faketime)
  needs+=("${CHROMIUM:-chromium}:chromium")
fi
missing=()
for need in "${needs[@]}"; do
  command -v "${need%%:*}" >/dev/null || missing+=("${need##*:}")
done
python3 -c 'import ensurepip' 2>/dev/null || missing+=(python3-venv)
if [ ${#missing[@]} -gt 0 ]; then
  if [ "$(id -u)" -ne 0 ] || ! command -v apt-get >/dev/null; then
    echo "error: the tests need these packages: sudo apt-get install ${missing[*]}" >&2
    exit 1
  fi
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi
[ "${1:-}" != --install ] || exec tests/install.sh
if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
  rustup component add rustfmt clippy
fi

# The linters, and the Python libraries that the tests and the benchmarks compare Milepost with.
python=${CARGO_TARGET_DIR:-target}/tmp/python
[ -x "$python/bin/pip" ] || python3 -m venv "$python"
"$python/bin/pip" install --quiet --disable-pip-version-check -r tests/python/requirements.txt

results=$(mktemp -d)
trap 'rm -rf "$results"' EXIT
export MILEPOST_SKIP_LOG=$results/skips
touch "$MILEPOST_SKIP_LOG"

# step NAME COMMAND...: runs the command, and saves its output and status for tests/tally.py.
# A failure does not stop the later steps.
step() {
  local name=$1 status=0
  shift
  "$@" 2>&1 | tee "$results/$name.log" || status=$?
  echo "$name $status" >>"$results/steps"
}

step rustfmt cargo fmt --check
step ruff "$python/bin/ruff" check --quiet
step ruff-format "$python/bin/ruff" format --quiet --check benches edge tests
step mypy "$python/bin/mypy" --strict --no-error-summary --cache-dir "$python/mypy" edge tests/tally.py
step clippy cargo clippy --locked --all-targets -- -D warnings
step clippy-lean cargo clippy --locked --no-default-features -- -D warnings
# The unit tests need no optimised copy of our own code, which would take minutes to build.
step unit cargo test --locked --bins --config profile.dev.package.milepost.opt-level=0 "$@"
step e2e cargo test --locked --test e2e "$@"
if [ $# -eq 0 ]; then
  # The dashboard's check and its tests run the binary that the e2e step has built.
  step dashboard-install npm --prefix dashboards ci --silent --no-audit
  step dashboard-check npm --prefix dashboards run --silent check
  step dashboard npm --prefix dashboards test --silent
fi
"$python/bin/python" tests/tally.py "$results"

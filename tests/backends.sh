#!/usr/bin/env bash
# Runs the tests that need more than the binary: on a real PostgreSQL, Slurm and S3-compatible server, all started
# on loopback and gone afterwards, and on a disk that is small enough to fill.
#
#   tests/backends.sh              the tests
#   tests/backends.sh COMMAND ...  a command in their place, with TEST_DATABASE_URL and the AWS_ variables set
#
# It needs Linux, PostgreSQL's server programs, openssl, munge, slurmctld and slurmd,
# and `pip install -r tests/requirements.txt` for $PYTHON.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
cargo=${CARGO:-cargo}

postgres_bin=$(pg_config --bindir 2>/dev/null || true)
if [[ ! -x $postgres_bin/initdb ]]; then
  echo "PostgreSQL's server is not installed; on Debian: apt-get install postgresql" >&2
  exit 1
fi

work=$(mktemp -d) small=$(mktemp -d)
as_postgres=()
if [[ $EUID == 0 ]]; then
  # PostgreSQL refuses to run as root.
  chown nobody "$work"
  as_postgres=(runuser -u nobody --)
fi
postgres() { (cd "$work" && "${as_postgres[@]}" "$postgres_bin/$1" --pgdata "$work/data" "${@:2}" >/dev/null); }
free_port() { "$python" -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }
clean_up() {
  [[ -z ${s3_pid:-} ]] || kill "$s3_pid" || true
  postgres pg_ctl stop --mode immediate || true
  rm -rf "$work" "$small"
}
trap clean_up EXIT

unset "${!AWS_@}" "${!GPCSD_DATA@}" GPCSD_ARRAY_STORE
s3_port=$(free_port)
export AWS_ENDPOINT=http://127.0.0.1:$s3_port AWS_ALLOW_HTTP=true AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test
export AWS_METADATA_ENDPOINT=$AWS_ENDPOINT AWS_EC2_METADATA_DISABLED=true
export NO_PROXY=127.0.0.1${NO_PROXY:+,$NO_PROXY}
"$python" -m moto.server --host 127.0.0.1 --port "$s3_port" >"$work/s3.log" 2>&1 &
s3_pid=$!

postgres_port=$(free_port)
postgres initdb --username gpcsd --auth trust --encoding UTF8 --no-sync
(cd "$work/data" && "${as_postgres[@]}" openssl req -x509 -newkey rsa:2048 -nodes -keyout server.key -out server.crt \
  -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false 2>/dev/null)
postgres pg_ctl start --wait --log "$work/postgres.log" \
  --options "-h 127.0.0.1 -p $postgres_port -k '' -c max_connections=400 -c ssl=on"
export TEST_DATABASE_ROOT=$work/data/server.crt
export TEST_DATABASE_URL=postgres://gpcsd@127.0.0.1:$postgres_port/postgres

curl --silent --fail --noproxy '*' --retry 60 --retry-delay 1 --retry-connrefused --output /dev/null \
  --request PUT "$AWS_ENDPOINT/gpcsd" || { cat "$work/s3.log" >&2; exit 1; }

if (($#)); then
  "$@"
  exit
fi

"$cargo" test --lib -- store::
"$cargo" test --test http -- --include-ignored service:: acquisition:: descriptions:: sharing:: workers:: disk:: \
  kill_9_ sigterm_answers a_request_id_leads a_backup_made_while_serving

"$python" -m pytest -q -p no:cacheprovider tests/operations

# The mount exists only in this namespace, and goes with it.
unset TEST_DATABASE_URL
TEST_SMALL_DISK=$small unshare --map-root-user --mount sh -c \
  'mount -t tmpfs -o size=16m tmpfs "$TEST_SMALL_DISK" && "$0" test --test http -- --ignored a_full_disk' "$cargo"

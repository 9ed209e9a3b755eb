# shellcheck shell=bash
# Starts real servers on loopback, each in a scratch folder and on a free port, and stops them.
# Source tools.sh first. Each start_… function takes a folder and a port, and waits until it answers.

# The keys guard nothing: they are for these throwaway servers. Azure's is the emulator's own.
S3_KEYS=$'access_key_id = "testkey"\nsecret_access_key = "testsecret"'
AZURE_KEY='Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw=='

listening() {
    (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null
}

# Prints the first of four free ports. SeaweedFS also takes each of them plus 10000.
free_ports() {
    local first port
    while :; do
        first=$((12000 + RANDOM % 2400 * 4))
        for port in $(seq "$first" $((first + 3))); do
            if listening "$port" || listening $((port + 10000)); then continue 2; fi
        done
        echo "$first"
        return
    done
}

# until_it_works FOLDER COMMAND… tries for two minutes, then shows the server's log.
until_it_works() {
    local folder=$1 _
    shift
    for _ in $(seq 600); do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 0.2
    done
    echo "The server in $folder did not start:" >&2
    tail -n 20 "$folder/log" >&2
    return 1
}

# in_background FOLDER COMMAND… keeps the process's id in FOLDER/pid.
in_background() {
    local folder=$1
    shift
    mkdir -p "$folder"
    "$@" </dev/null >"$folder/log" 2>&1 &
    echo $! >"$folder/pid"
    disown
}

s3_request() {
    curl -fsS --noproxy '*' --max-time 10 --aws-sigv4 aws:amz:us-east-1:s3 --user testkey:testsecret \
        -H 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "$@"
}

start_seaweedfs() {
    mkdir -p "$1"
    echo '{"identities": [{"name": "test", "actions": ["Admin", "Read", "Write", "List", "Tagging"],
        "credentials": [{"accessKey": "testkey", "secretKey": "testsecret"}]}]}' >"$1/s3.json"
    in_background "$1" weed server -dir="$1" -ip=127.0.0.1 -ip.bind=127.0.0.1 \
        -master.telemetry=false -master.peers=none -master.volumeSizeLimitMB=1024 \
        -master.port=$(($2 + 1)) -volume.port=$(($2 + 2)) -filer.port=$(($2 + 3)) \
        -volume.max=100 -volume.preStopSeconds=0 -s3 -s3.port="$2" -s3.port.iceberg=0 \
        -s3.port.lance=0 -s3.config="$1/s3.json" -s3.autoCreateBucket=false
    until_it_works "$1" s3_request "http://127.0.0.1:$2/"
    s3_request -X PUT "http://127.0.0.1:$2/archive" >/dev/null 2>&1 || true
    until_it_works "$1" s3_request -T "$1/s3.json" "http://127.0.0.1:$2/archive/ready"
}

start_moto() {
    in_background "$1" env AWS_EC2_METADATA_DISABLED=true moto_server -H 127.0.0.1 -p "$2"
    until_it_works "$1" s3_request -X PUT "http://127.0.0.1:$2/archive"
    # A restore is pending for two seconds.
    curl -fsS --noproxy '*' -H 'Content-Type: application/json' -o /dev/null \
        -d '{"model_name": "s3::keyrestore", "transition": {"progression": "time", "seconds": 2}}' \
        "http://127.0.0.1:$2/moto-api/state-manager/set-transition"
}

make_azure_container() {
    local now key signature
    now=$(LC_ALL=C date -u '+%a, %d %b %Y %H:%M:%S GMT')
    key=$(echo "$AZURE_KEY" | base64 -d | od -An -v -tx1 | tr -d ' \n')
    signature=$(printf 'PUT\n\n\n\n\n\n\n\n\n\n\n\nx-ms-date:%s\nx-ms-version:2021-08-06\n%s\nrestype:container' \
        "$now" /devstoreaccount1/devstoreaccount1/archive |
        openssl dgst -sha256 -mac HMAC -macopt "hexkey:$key" -binary | base64)
    curl -fsS --noproxy '*' -X PUT -H "x-ms-date: $now" -H 'x-ms-version: 2021-08-06' -H 'Content-Length: 0' \
        -H "Authorization: SharedKey devstoreaccount1:$signature" \
        "http://127.0.0.1:$1/devstoreaccount1/archive?restype=container"
}

start_azurite() {
    in_background "$1" node "$TOOLS/node/node_modules/azurite/dist/src/blob/main.js" --location "$1" \
        --blobHost 127.0.0.1 --blobPort "$2" --disableTelemetry --skipApiVersionCheck --silent
    until_it_works "$1" make_azure_container "$2"
}

# Postgres refuses to run as root.
as_postgres() {
    if [ "$(id -u)" = 0 ]; then (cd / && runuser -u postgres -- "$@"); else "$@"; fi
}

# It offers TLS for the name localhost, under the authority in FOLDER/ca.pem.
start_postgres() {
    if [ ! -d "$1/data" ]; then
        mkdir -p "$1"
        local new_key=(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2)
        "${new_key[@]}" -subj /CN=authority -keyout "$1/ca.key" -out "$1/ca.pem" 2>/dev/null
        "${new_key[@]}" -subj /CN=localhost -CA "$1/ca.pem" -CAkey "$1/ca.key" -keyout "$1/server.key" \
            -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE -out "$1/server.pem" 2>/dev/null
        [ "$(id -u)" != 0 ] || chown -R postgres "$1"
        as_postgres "$(type -P initdb)" -D "$1/data" -U dal -A trust -E UTF8 --locale=C --no-sync >/dev/null
    fi
    as_postgres "$(type -P pg_ctl)" -D "$1/data" -l "$1/log" -w -s start -o "-p $2 -k $1 \
        -c listen_addresses=127.0.0.1 -c ssl=on -c ssl_cert_file=$1/server.pem -c ssl_key_file=$1/server.key"
}

# start_pgbouncer FOLDER PORT POSTGRES_PORT offers one database under two names, pooled in two ways.
start_pgbouncer() {
    local database="host=127.0.0.1 port=$3 dbname=postgres user=dal" as_user=()
    mkdir -p "$1"
    printf '%s\n' '[databases]' "by_session = $database pool_mode=session" \
        "by_transaction = $database pool_mode=transaction" '[pgbouncer]' 'listen_addr = 127.0.0.1' \
        "listen_port = $2" 'unix_socket_dir =' 'auth_type = any' >"$1/pgbouncer.ini"
    [ "$(id -u)" != 0 ] || as_user=(--user postgres)
    in_background "$1" env PATH="$PATH:/usr/sbin" pgbouncer "${as_user[@]}" "$1/pgbouncer.ini"
    until_it_works "$1" listening "$2"
}

# stop_server FOLDER stops it at once, as a crash would.
stop_server() {
    if [ -f "$1/data/postmaster.pid" ]; then
        as_postgres "$(type -P pg_ctl)" -D "$1/data" -m immediate -w -s stop
    elif [ -f "$1/pid" ]; then
        kill -KILL "$(cat "$1/pid")" 2>/dev/null || true
        rm "$1/pid"
    fi
}

# Starts them all, and exports for each the keys of dal.toml that lead to it.
start_servers() {
    local ports
    SERVERS=$(mktemp -d)
    chmod 755 "$SERVERS"
    local http=$'allow_http = true\nendpoint = "http://127.0.0.1'

    ports=$(free_ports) && start_seaweedfs "$SERVERS/seaweedfs" "$ports"
    export DAL_TEST_S3=$'kind = "s3"\nbucket = "archive"\n'"$S3_KEYS"$'\n'"$http:$ports\""
    ports=$(free_ports) && start_moto "$SERVERS/moto" "$ports"
    export DAL_TEST_MOTO=$'kind = "s3"\nbucket = "archive"\n'"$S3_KEYS"$'\n'"$http:$ports\""
    ports=$(free_ports) && start_azurite "$SERVERS/azurite" "$ports"
    export DAL_TEST_AZURE=$'kind = "azure"\naccount = "devstoreaccount1"\ncontainer = "archive"\n'"access_key = \"$AZURE_KEY\""$'\n'"$http:$ports\""
    ports=$(free_ports) && start_postgres "$SERVERS/postgres" "$ports"
    export DAL_TEST_POSTGRES=$'kind = "postgres"\n'"url = \"postgres://dal@127.0.0.1:$ports/postgres\""
    export DAL_TEST_POSTGRES_CA="$SERVERS/postgres/ca.pem"
}

stop_servers() {
    local folder
    [ -n "${SERVERS:-}" ] || return 0
    for folder in "$SERVERS"/*; do
        stop_server "$folder"
    done
    rm -rf "$SERVERS"
}

#!/usr/bin/env bash
# rclone, the aws CLI, s3cmd and s3fs each store a folder with odd names and a file of several parts.
set -euxo pipefail

key=$(dal token create --role write --s3 --json)
AWS_ACCESS_KEY_ID=$(jq -r .access_key_id <<<"$key")
AWS_SECRET_ACCESS_KEY=$(jq -r .secret_access_key <<<"$key")
export AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_DEFAULT_REGION=us-east-1 AWS_ENDPOINT_URL=$S3_URL
s3cmd_flags=(--no-ssl)
if [ -e cert.pem ]; then
    export RCLONE_CA_CERT=cert.pem SSL_CERT_FILE=cert.pem
    s3cmd_flags=(--ssl --ca-certs cert.pem --no-check-hostname)
fi

mkdir -p 'in/a b/Müller'
echo one >'in/a b/Müller/100% +&=?#.txt'
echo two >'in/a b/<x>'
: >in/empty
head -c 11000000 /dev/urandom >in/large

export RCLONE_CONFIG=/dev/null RCLONE_RETRIES=1 RCLONE_LOW_LEVEL_RETRIES=1 RCLONE_S3_UPLOAD_CUTOFF=5M
export RCLONE_CONFIG_DAL_TYPE=s3 RCLONE_CONFIG_DAL_PROVIDER=Other RCLONE_CONFIG_DAL_ENDPOINT=$S3_URL
export RCLONE_CONFIG_DAL_ACCESS_KEY_ID=$AWS_ACCESS_KEY_ID RCLONE_CONFIG_DAL_SECRET_ACCESS_KEY=$AWS_SECRET_ACCESS_KEY
rclone sync in dal:rclone
rclone check in dal:rclone
touch -d 2001-02-03 in/large
mv in/empty in/void
rclone sync in dal:rclone
rclone moveto dal:rclone/large 'dal:rclone/moved ü' --s3-copy-cutoff 5M
rclone moveto 'dal:rclone/moved ü' dal:rclone/large
rclone check --download in dal:rclone

[ ! -e cert.pem ] || export AWS_CA_BUNDLE=cert.pem
aws s3 mb s3://aws
aws s3 sync in s3://aws/in
aws s3 mv --recursive s3://aws/in s3://aws/moved
aws s3 sync s3://aws/moved by-aws
diff -r in by-aws
aws s3 rb --force s3://aws

host=${S3_URL#*//}
s3cmd=(s3cmd --config /dev/null --host "$host" --host-bucket "$host" --multipart-chunk-size-mb 5 "${s3cmd_flags[@]}")
s3cmd+=(--access_key "$AWS_ACCESS_KEY_ID" --secret_key "$AWS_SECRET_ACCESS_KEY")
"${s3cmd[@]}" mb s3://s3cmd
"${s3cmd[@]}" sync in/ s3://s3cmd/
"${s3cmd[@]}" cp s3://s3cmd/void s3://s3cmd/copy
"${s3cmd[@]}" del s3://s3cmd/copy
mkdir by-s3cmd
"${s3cmd[@]}" sync s3://s3cmd/ by-s3cmd/
diff -r in by-s3cmd

"$S3FS_PYTHON" - <<'PYTHON'
import os, s3fs

keys = {"key": os.environ["AWS_ACCESS_KEY_ID"], "secret": os.environ["AWS_SECRET_ACCESS_KEY"]}
s3 = s3fs.S3FileSystem(endpoint_url=os.environ["S3_URL"], **keys)
s3.mkdir("s3fs")
s3.put("in/", "s3fs/in", recursive=True, chunksize=5 << 20)
s3.get("s3fs/in/", "by-s3fs", recursive=True)
with s3.open("s3fs/in/large") as file, open("in/large", "rb") as own:
    assert file.seek(7_000_000) == own.seek(7_000_000) and file.read(9) == own.read(9)
s3.rm("s3fs/in", recursive=True)
assert s3.ls("s3fs") == []
PYTHON
diff -r in by-s3fs

# shellcheck shell=sh
# With no key, s3cmd would ask a cloud's metadata host for one.
cat >.s3cfg <<END
[default]
access_key = ${AWS_ACCESS_KEY_ID:?}
secret_key = ${AWS_SECRET_ACCESS_KEY:?}
host_base = localhost:7410
host_bucket = localhost:7410
use_https = False
END

s3cmd mb s3://files
s3cmd ls | grep s3://files
s3cmd sync tree/ s3://files/
s3cmd info s3://files | grep FULL_CONTROL
s3cmd mv 's3://files/a b' s3://files/moved
s3cmd mv s3://files/moved 's3://files/a b'
mkdir back
s3cmd sync s3://files/ back/
diff -r tree back
s3cmd rb --recursive --force s3://files

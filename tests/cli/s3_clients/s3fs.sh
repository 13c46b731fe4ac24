# shellcheck shell=sh
"$PLANARIA" bucket set files --token-file data/tokens/api
export AWSACCESSKEYID="$AWS_ACCESS_KEY_ID" AWSSECRETACCESSKEY="$AWS_SECRET_ACCESS_KEY"
mkdir mount
chmod 751 'tree/a b'
touch -d 2001-02-03 'tree/a b'

s3fs files mount -o url="$AWS_ENDPOINT_URL"
cp -rp tree mount/copied
tar c --exclude large tree | tar x -C mount
echo before >mount/edited
sed -i s/before/after/ mount/edited
mv 'mount/copied/a b' mount/moved
mv mount/moved 'mount/copied/a b'
umount mount

# A new mount remembers nothing.
s3fs files mount -o url="$AWS_ENDPOINT_URL"
diff -r tree mount/copied
diff -r --exclude large tree mount/tree
test "$(cat mount/edited)" = after
test "$(stat -c '%a %Y' 'mount/copied/a b')" = "$(stat -c '%a %Y' 'tree/a b')"
# FUSE does not tell s3fs 1.90 of the time that tar sets.
test "$(stat -c %a 'mount/tree/a b')" = 751
umount mount

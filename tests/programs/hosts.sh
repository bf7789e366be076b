#!/bin/sh
# Runs mpirun with these arguments on two hosts, each a network namespace with a host name of its own, and
# joined by one cable. Start it as root under `unshare --net --uts`, which makes the first of them.
# It makes the file ./ready once they stand, and leaves in ./received the bytes that came over the cable.
set -eu
[ "$(ip -o link show up | wc -l)" = 0 ] || { echo "this needs a network namespace of its own" >&2; exit 1; }
unshare --net --uts sleep 600 &
second=$!
trap 'kill $second' EXIT
until [ "$(readlink /proc/$second/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; do sleep 0.05; done
ip link add cable type veth peer name cable netns $second
set_up='hostname host$0; ip link set lo up; ip address add 10.0.0.$0/24 dev cable; ip link set cable up'
sh -ec "$set_up" 1
nsenter --target $second --net --uts sh -ec "$set_up" 2
cat >shell <<END
#!/bin/sh
[ "\$1" = 10.0.0.2 ] && target=$second || target=$$
shift
exec nsenter --target \$target --net --uts sh -c "\$*"
END
chmod +x shell
touch ready
mpirun -launcher rsh -launcher-exec "$PWD/shell" -iface cable -hosts 10.0.0.1:2,10.0.0.2:2 "$@"
awk '$1 == "cable:" { print $2 }' /proc/net/dev >received

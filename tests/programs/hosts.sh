#!/bin/sh
# Runs mpirun with these arguments on two hosts, each a network namespace with a host name of its own, and
# joined by one cable. Start it as root under `unshare --net --uts --mount`, which makes the first of them.
# It makes the file ./ready once they stand, and leaves in ./received the bytes that came over the cable.
set -eu
[ "$(readlink /proc/$$/ns/mnt)" != "$(readlink /proc/$PPID/ns/mnt)" ] || { echo "this needs a mount namespace of its own" >&2; exit 1; }
[ "$(ip -o link show up | wc -l)" = 0 ] || { echo "this needs a network namespace of its own" >&2; exit 1; }
unshare --net --uts --mount sleep 600 &
second=$!
trap 'kill $second' EXIT
until [ "$(readlink /proc/$second/ns/net)" != "$(readlink /proc/$$/ns/net)" ]; do sleep 0.05; done
ip link add cable type veth peer name cable netns $second
# UCX finds the network devices in /sys, so each host mounts its own.
set_up='mount -t sysfs sysfs /sys; hostname host$0; ip link set lo up; ip address add 10.0.0.$0/24 dev cable; ip link set cable up'
sh -ec "$set_up" 1
nsenter --target $second --net --uts --mount sh -ec "$set_up" 2
for host in $$ $second; do  # the kernel takes up to a second to see the carrier
    until nsenter --target $host --net ip -o link show cable | grep -q 'state UP'; do sleep 0.05; done
done
cat >shell <<END
#!/bin/sh
[ "\$1" = 10.0.0.2 ] && target=$second || target=$$
shift
exec nsenter --target \$target --net --uts --mount --wd="$PWD" sh -c "\$*"
END
chmod +x shell
touch ready
# UCX would find that the hosts share their memory after all.
export UCX_TLS=tcp,self
mpirun -launcher rsh -launcher-exec "$PWD/shell" -iface cable -hosts 10.0.0.1:2,10.0.0.2:2 "$@"
awk '$1 == "cable:" { print $2 }' /proc/net/dev >received

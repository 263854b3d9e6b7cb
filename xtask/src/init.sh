#!/bin/busybox sh
# The first process of a booted kernel: runs the words after "--" on the kernel's command line, or
# else a shell on the console, and then powers off.
# shellcheck shell=sh
/bin/busybox --install -s /bin
export PATH=/bin
mkdir -p /proc /sys /dev /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
for module in /*.ko; do
    [ ! -e "$module" ] || insmod "$module"
done
if [ $# -gt 0 ]; then
    sh -c "$*"
else
    setsid cttyhack sh
fi
poweroff -f

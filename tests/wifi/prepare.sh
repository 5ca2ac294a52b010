#!/bin/sh
# Makes, in the folder $1, a Debian kernel and a start-up image with Linux's simulated Wi-Fi radios.
# The guest's root is this computer's own, read-only, so its tools are installed here.
set -eu
[ ! -f "$1/initramfs" ] || ! command -v qemu-system-x86_64 >/dev/null || exit 0
sudo=$([ "$(id -u)" = 0 ] || echo sudo)
PATH=$PATH:/usr/sbin
$sudo apt-get update -qq
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
    cpio iproute2 iw kmod procps qemu-system-x86 >/dev/null

mkdir -p "$1"
cd "$1"
rm -rf unpacked image
kernel=$(apt-cache depends linux-image-amd64 | sed -n 's/.*Depends: linux-image-\([0-9].*\)/\1/p')
apt-get download -qq "linux-image-$kernel" busybox-static wireless-regdb 2>/dev/null
for package in *.deb; do dpkg-deb -x "$package" unpacked && rm "$package"; done
[ -d unpacked/lib ] || ln -s usr/lib unpacked/lib
cp "unpacked/boot/vmlinuz-$kernel" kernel
depmod -b unpacked "$kernel"

mkdir -p image/modules image/root image/lib/firmware
cp "$(find unpacked -name busybox -type f -path '*bin*')" image/
cp unpacked/lib/firmware/regulatory.db-debian image/lib/firmware/regulatory.db
cp unpacked/lib/firmware/regulatory.db.p7s-debian image/lib/firmware/regulatory.db.p7s
modprobe -d unpacked -S "$kernel" --show-depends -a virtio_pci 9pnet_virtio 9p mac80211_hwsim |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
    cp "$module" image/modules/
    basename "$module" >>image/modules/order
done
cat >image/init <<'INIT'
#!/busybox sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
for module in $(/busybox cat /modules/order); do
    case $module in *hwsim*) options=radios=4 ;; *) options= ;; esac
    /busybox insmod "/modules/$module" $options
done
share() { /busybox mount -t 9p -o "trans=virtio,version=9p2000.L,msize=512000,$1" "$2" "$3"; }
share ro,cache=loose root /root
for each in proc:proc sysfs:sys devtmpfs:dev tmpfs:run; do
    /busybox mount -t "${each%:*}" none "/root/${each#*:}"
done
/busybox mkdir /root/run/work
share rw work /root/run/work
/busybox sleep 1 # The kernel is reading the regulatory database from this image.
exec /busybox switch_root /root /bin/sh -c 'sh /run/work/run.sh; echo o >/proc/sysrq-trigger; sleep 9'
INIT
chmod +x image/init
(cd image && find . | cpio --quiet -o -H newc) >initramfs.new
mv initramfs.new initramfs
rm -rf unpacked image

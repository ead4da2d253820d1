# Shared by the scripts that build a Debian root or boot one. Sourced, not run.
# shellcheck shell=bash disable=SC2034

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
build=${TETHERLAB_BUILD:-$checkout/build}
suite=bookworm
# Outside the checkout, so that the image keeps it and each copy of the source finds it.
guest_venv=/opt/tetherlab/venv
image_tools=(mmdebstrap:mmdebstrap mke2fs:e2fsprogs ssh-keygen:openssh-client git:git)
PATH=$PATH:/usr/sbin:/sbin

die() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

# need COMMAND:PACKAGE...
need() {
    local pair absent=()
    for pair; do
        command -v "${pair%%:*}" >/dev/null || absent+=("${pair#*:}")
    done
    ((${#absent[@]} == 0)) ||
        die "first run: sudo apt-get install --no-install-recommends ${absent[*]}"
}

need_root() {
    ((EUID == 0)) || die "needs root; run it with sudo"
}

# True in a script's second start, as the first process of the namespaces that it made for itself.
is_inside() {
    [[ $1 == --inside ]] && (($$ == 1))
}

# Packs the working tree: what git tracks or would, without results, builds and environments.
pack_checkout() {
    git -C "$checkout" -c safe.directory="$checkout" ls-files -z --cached --others --exclude-standard |
        tar -C "$checkout" --null --files-from - --ignore-failed-read --owner 0 --group 0 -cf -
}

# Prints a pip.conf with which pip in another root reaches the index as it does here.
# The root must hold a copy of this machine's certificates at the path given.
pip_settings() {
    printf '[global]\ncert = %s\n' "$1"
    local index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
    [[ -z $index ]] || printf 'index-url = %s\n' "$index"
    [[ -z ${https_proxy-} ]] || printf 'proxy = %s\n' "$https_proxy"
}
host_certificates=${PIP_CERT:-/etc/ssl/certs/ca-certificates.crt}

# What sudo made under build/ belongs to whoever owns the checkout.
hand_over() {
    chown -R --reference="$checkout" "$@"
    chown --reference="$checkout" "$build"
}

# Builds the image if there is none.
need_image() {
    if [[ ! -d $build/image ]]; then
        "$checkout/scripts/vm/build-image"
    elif ! cmp -s "$checkout/requirements.lock" "$build/image/requirements.lock"; then
        echo "requirements.lock is newer than the image; to refresh: sudo scripts/vm/build-image" >&2
    fi
}

# Some cloud machines offer a /dev/kvm with no hardware behind it (PVM), which boots no stock kernel.
uses_kvm() {
    [[ -z ${TETHERLAB_EMULATE-} && -w /dev/kvm ]] &&
        { [[ $(uname -m) != x86_64 ]] || grep -qwE 'vmx|svm' /proc/cpuinfo; }
}

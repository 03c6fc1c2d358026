#!/usr/bin/env bash
# Build the image and run both levels in it as a cluster would: under podman as any user, with no
# network and a read-only root, home and input; then under Apptainer, as an ordinary user. Run it as
# root, through `make container-check`.
#
# It needs podman, buildah, runc and apptainer (see tools/apptainer.sh). With BASE_IMAGE unset it
# also needs debootstrap, to make a stand-in base from this machine's Debian mirror, so that no
# image registry is involved.
set -euo pipefail
cd "$(dirname "$0")/.."

image=bids-lateral:check
user=1234:1234
size_limit=1200000000
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
chmod 755 "$scratch"

for tool in podman buildah runc; do
    command -v $tool >/dev/null || { echo "$tool is missing: apt-get install $tool" >&2 && exit 2; }
done

# shellcheck source=tools/apptainer.sh
. tools/apptainer.sh
[[ -x $apptainer ]] || { echo "apptainer is missing: install it, or set APPTAINER" >&2 && exit 2; }

make_base() {
    local mirror suite
    # shellcheck disable=SC2016 # apt expands these, not the shell.
    read -r mirror suite < <(apt-get indextargets --format '$(REPO_URI) $(CODENAME)' \
        'Label: Debian' 'Created-By: Packages')
    debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates \
        "$suite" "$scratch/base" "$mirror" >"$scratch/debootstrap.log"
    rm -r "$scratch"/base/var/cache/apt/* "$scratch"/base/var/lib/apt/lists/*
    tar -C "$scratch/base" -c . | podman import --quiet \
        --change 'ENV PATH=/usr/local/bin:/usr/bin:/bin' - "$BASE_IMAGE"
}

if [[ -z ${BASE_IMAGE:-} ]]; then
    BASE_IMAGE=localhost/bids-lateral-base:check
    podman image exists $BASE_IMAGE || make_base
fi

echo "== Building on $BASE_IMAGE"
# The machine's certificates serve the build only, for sites that inspect TLS.
certificates=/etc/ssl/certs/ca-certificates.crt
printf '[global]\ncert = %s\n' $certificates >"$scratch/pip.conf"
buildah bud --quiet --layers --isolation chroot --build-arg BASE_IMAGE="$BASE_IMAGE" \
    --volume $certificates:$certificates:ro --volume "$scratch/pip.conf:/etc/pip.conf:ro" \
    --tag $image .
size=$(podman image inspect --format '{{.Size}}' $image)
echo "The image takes $((size / 1000000)) MB."
((size < size_limit)) || { echo "That is over $((size_limit / 1000000)) MB." >&2 && exit 1; }

# Apptainer mounts the host's home and passes its environment on. Neither may reach Python.
mkdir -p "$scratch"/{home/packages,out,work,demo}
chown $user "$scratch"/{out,work,demo}
version=$(podman --runtime runc run --rm --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 \
    --network=none --entrypoint python3 $image -c 'import sys; print("%d.%d" % sys.version_info[:2])')
for folder in "$scratch/home/packages" "$scratch/home/.local/lib/python$version/site-packages"; do
    mkdir -p "$folder"
    echo 'raise SystemExit("A package of the host was imported.")' >"$folder/numpy.py"
done

# BLAS kernels round differently, so a kernel that is forced here must be forced in the image too.
contained() {
    podman --runtime runc run --rm --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 \
        --network=none --read-only --read-only-tmpfs=false --tmpfs /tmp --user $user \
        --passwd=false --volume "$scratch/home:/home/someone:ro" --env HOME=/home/someone \
        --env PYTHONPATH=/home/someone/packages --env OPENBLAS_CORETYPE "$@"
}

echo "== A local run to compare with"
"$BIN/bids-lateral-demo" "$scratch/local" --people 2 2>"$scratch/local.log"

echo "== Both levels, in the image"
for level in participant group; do
    contained --volume "$scratch/local/bids:/data:ro" --volume "$scratch/out:/out" \
        --volume "$scratch/work:/work" $image /data /out $level -w /work
done
"$BIN/python" tools/compare_tables.py "$scratch/local/out" "$scratch/out"
test -s "$scratch/out/sub-01.html"
test -s "$scratch/out/group.html"

echo "== The other commands"
map=$(cd "$scratch/out" && echo sub-01/func/*_stat-t_statmap.nii.gz)
contained --volume "$scratch/out:/out:ro" --entrypoint bids-lateral-map $image "/out/$map" |
    grep -P '\tlanguage\ttop10\t.*\tleft\t'
contained --entrypoint bids-lateral-scan $image --version
contained --entrypoint python3 $image -I -c 'import picsl_greedy, SimpleITK'
contained --volume "$scratch/demo:/demo" --entrypoint bids-lateral-demo $image /demo --people 1
contained $image /data /tmp/out participant 2>"$scratch/podman-unbound.log" || true
grep -e '-v /host/folder:/tmp/out' "$scratch/podman-unbound.log"

echo "== Apptainer: converting the image"
own=$scratch/apptainer
mkdir -p "$own"/{together,contained,work}
cp -r "$scratch/home" "$own/home"
prepare_apptainer "$own" $image
"${as_user[@]}" "$apptainer" --silent build "$own/image.sif" "docker-archive:$own/image.tar"
"${as_user[@]}" "$apptainer" --silent build --sandbox "$own/sandbox" "$own/image.sif"
data=$scratch/local/bids:/data:ro

# Without --cleanenv, the host's home and PYTHONPATH come in, with their decoy packages.
uncontained() {
    "${as_user[@]}" PYTHONPATH="$own/home/packages" "$apptainer" run --home "$own/home" \
        -B "$data" -B "$own/together:/out" -B "$own/work:/work" "$own/sandbox" \
        /data /out "$@" -w /work --nprocs 1
}

echo "== Apptainer: two simultaneous jobs and the group level, without --cleanenv"
uncontained participant --participant-label 01 &
first_job=$!
uncontained participant --participant-label 02
wait $first_job
uncontained group
"$BIN/python" tools/compare_tables.py "$scratch/local/out" "$own/together"

containall=("${as_user[@]}" "$apptainer" run --containall -B "$data")
[[ -z ${OPENBLAS_CORETYPE:-} ]] || containall+=(--env "OPENBLAS_CORETYPE=$OPENBLAS_CORETYPE")

echo "== Apptainer: both levels with --containall, from the SIF file"
for level in participant group; do
    "${containall[@]}" --unsquash -B "$own/contained:/out" "$own/image.sif" /data /out $level
done
"$BIN/python" tools/compare_tables.py "$scratch/local/out" "$own/contained"
test -s "$own/contained/sub-01.html"
test -s "$own/contained/group.html"
[[ -z $(find "$own/contained" -name '.temporary-*') ]]

echo "== Apptainer: folders that would vanish with the container"
refused() {
    local folder=$1 status=0
    shift
    "${containall[@]}" "$@" 2>"$scratch/refused.log" || status=$?
    grep -e "-B /host/folder:[^ ]*$folder " "$scratch/refused.log"
    ((status == 2))
}
refused /tmp/out "$own/sandbox" /data /tmp/out participant
refused /in-home "$own/sandbox" /data in-home participant
refused /out "$own/sandbox" /data /out group
refused /out --writable-tmpfs "$own/sandbox" /data /out participant
refused /tmp/work -B "$own/contained:/out" "$own/sandbox" /data /out participant -w /tmp/work
echo "The container check passed."

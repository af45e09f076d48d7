#!/usr/bin/env bash
# Builds the images on a debootstrapped base, and runs them as a cluster would. Run it as root, after `make test`.
#
#   containers/check.sh [docker] [apptainer]       CHECK_DIR names the scratch folder (about 15 GB)
#
#   docker     needs Debian's debootstrap, buildah, podman and runc, and no Docker engine
#   apptainer  needs Debian's debootstrap, uidmap, slurmctld, slurmd, slurm-client and munge; apptainer on PATH;
#              the reference data; CHECK_USER, an ordinary user who is listed in /etc/subuid; and PYTHON (default
#              python3.13), from whose wheel the same datasets are analysed outside the image
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=${CHECK_DIR:-$(mktemp -d)}
mkdir -p "$scratch" && chmod a+rx "$scratch"
export STORAGE_DRIVER=vfs
store=(--root "$scratch/storage" --runroot "$scratch/run")

make_base() {
    [[ ! -d $scratch/base ]] || return 0
    debootstrap --variant=minbase bookworm "$scratch/new-base" >/dev/null
    mkdir -p "$scratch/new-base/usr/local/share"
    cp -r /usr/local/share/ca-certificates "$scratch/new-base/usr/local/share/" || true # a site's own, for its proxy
    mv "$scratch/new-base" "$scratch/base"
}

confined() {
    podman "${store[@]}" --runtime runc run --rm --network none --read-only --passwd=false --user 1234 \
        --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 --env PYTHONPATH=/host --volume "$scratch/host:/host:ro" "$@"
}

check_docker() {
    .venv/bin/hadolint Dockerfile
    tar -C "$scratch/base" -c . | podman "${store[@]}" import --change "ENV PATH=/usr/sbin:/usr/bin:/sbin:/bin" - localhost/eacsuite-base
    buildah "${store[@]}" bud --isolation chroot --build-arg BASE=localhost/eacsuite-base --build-arg FETCH=no -t eacsuite .
    rm -rf "$scratch/study" "$scratch/out"
    mkdir -p "$scratch/study" "$scratch/out" "$scratch/host"
    chown 1234 "$scratch/study" "$scratch/out"
    echo 'raise SystemExit("the host leaked in")' >"$scratch/host/numpy.py"
    confined --env NUMBA_DEBUG_CACHE=1 --volume "$scratch/study:/study" eacsuite demo /study
    grep -rqs --include output.log "data loaded" "$scratch/study/derivatives"
    if grep -rs --include output.log "data saved" "$scratch/study/derivatives"; then
        echo "These kernels were not in the image." && exit 1
    fi
    confined --read-only-tmpfs=false --volume "$scratch/study:/study:ro" --volume "$scratch/out:/out" \
        eacsuite /study/bids /out participant --participant-label 01 --analyses pet freezing --template /study/tpl-Demo
    test -s "$scratch/out/sub-01.html"
}

# As the docs have it, without root. Only the base differs, so that no registry is needed.
build_image() {
    apptainer build --force "$scratch/base.sif" "$scratch/base"
    rm -rf "$scratch/source" && mkdir "$scratch/source"
    git ls-files -z | xargs -0 cp --parents -t "$scratch/source"
    sed -i "s|^Bootstrap: .*|Bootstrap: localimage|; s|^From: .*|From: $scratch/base.sif|" "$scratch/source/Singularity.def"
    chown -R "$CHECK_USER" "$scratch/source"
    runuser -u "$CHECK_USER" -- env -C "$scratch/source" PATH="$PATH" APPTAINERENV_FETCH=no \
        apptainer build --fakeroot eacsuite.sif Singularity.def
}

# As a user of pip has it: the newest dependencies that the bounds allow, and no checkout.
install_wheel() {
    rm -rf "$scratch/dist"
    .venv/bin/python -m build --no-isolation --wheel --outdir "$scratch/dist" . >/dev/null
    "${PYTHON:-python3.13}" -m venv --clear "$scratch/wheel"
    "$scratch/wheel/bin/pip" install --quiet "$scratch"/dist/*.whl
}

check_apptainer() {
    export CHECK_USER=${CHECK_USER:-${SUDO_USER:?set CHECK_USER to an ordinary user}}
    build_image
    install_wheel
    CHECK_IMAGE=$scratch/source/eacsuite.sif CHECK_WHEEL=$scratch/wheel/bin/eacsuite \
        .venv/bin/python -m pytest --verbose tests/install/test_image.py
}

make_base
for check in ${*:-docker apptainer}; do "check_${check/singularity/apptainer}"; done
echo "The containers work."

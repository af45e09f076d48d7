#!/bin/sh
# Installs eacsuite under /opt/eacsuite, from the source tree given. Docker and Singularity both run this.
# With a second argument of "no", templates and seeds are not fetched.
set -eu
source_tree=$1
export PIP_NO_CACHE_DIR=1 PIP_CERT=/etc/ssl/certs/ca-certificates.crt
export TEMPLATEFLOW_HOME=/opt/eacsuite/templateflow EACSUITE_DATA=/opt/eacsuite/seeds

python3 -m venv /opt/eacsuite/venv
/opt/eacsuite/venv/bin/pip install --quiet --no-deps -r "$source_tree/requirements/main.txt"
/opt/eacsuite/venv/bin/pip install --quiet --no-deps --no-build-isolation "$source_tree"

mkdir -p /opt/eacsuite/bin "$TEMPLATEFLOW_HOME" "$EACSUITE_DATA"
install -m 755 "$source_tree/containers/eacsuite" /opt/eacsuite/bin/eacsuite
if [ "${2:-yes}" != no ]; then
    /opt/eacsuite/bin/eacsuite fetch
fi
# The demo compiles the kernels, for the CPUs that have AVX2. Under emulation it would take very long, and serve none.
if grep -qw avx2 /proc/cpuinfo; then
    kernels=/opt/eacsuite/venv/share/eacsuite
    mkdir -p "$kernels"
    EACSUITE_KERNELS=$kernels /opt/eacsuite/bin/eacsuite demo /opt/eacsuite/demo >/dev/null
    rm -rf /opt/eacsuite/demo
fi
chmod -R a+rX /opt/eacsuite

#!/bin/sh
# Usage: make-certificates.sh FOLDER
# Makes a private authority, and one certificate for the scheduler, workers and driver to share.
set -eu
umask 077
mkdir -p "$1"
cd "$1"
if [ -e ca.key ]; then echo "$1 already holds an authority" >&2; exit 2; fi
new_key="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
openssl req -x509 $new_key -days 365 -subj "/CN=dask-ccop authority" -keyout ca.key -out ca.pem \
    -addext keyUsage=critical,keyCertSign
openssl req -x509 $new_key -days 365 -subj "/CN=dask-ccop" -keyout node.key -out node.pem \
    -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE

#!/bin/sh
# Starts qscan in the image. Its kernels were compiled for any processor with AVX2; another compiles its own.
if [ -z "${NUMBA_CACHE_DIR:-}" ] && grep -qw avx2 /proc/cpuinfo; then
    export NUMBA_CACHE_DIR=/opt/qscan/kernels NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
fi
exec /opt/qscan/bin/python -I -m qscan_cli "$@" # isolated, since Apptainer hands on the host's PYTHONPATH

# Build it from the top of the clone: docker build -f cloud/Dockerfile -t qscan:1.2.0 .
FROM debian:12-slim AS base
RUN apt-get update && apt-get install -y --no-install-recommends python3 && rm -rf /var/lib/apt/lists/*

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    ca-certificates g++ plink2 python3-dev python3-venv zlib1g-dev
COPY cloud/requirements.txt /source/cloud/
RUN python3 -m venv /opt/qscan && /opt/qscan/bin/pip install --no-cache-dir --no-deps -r /source/cloud/requirements.txt
COPY . /source
RUN /opt/qscan/bin/pip install --no-cache-dir --no-deps /source && /opt/qscan/bin/pip check
COPY cloud/qscan.sh /usr/local/bin/qscan
RUN mkdir /opt/qscan/kernels && /source/cloud/compile_kernels.sh && chmod -R a+rX /opt/qscan

FROM base
COPY --from=build /opt/qscan /opt/qscan
COPY cloud/qscan.sh /usr/local/bin/qscan
CMD ["qscan", "--help"]

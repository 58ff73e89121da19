# Build from the repository's root: docker build -f docker/Dockerfile -t acqd .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY acqd acqd
RUN python -m venv /opt/acqd \
    && /opt/acqd/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/acqd/bin/pip uninstall --yes pip setuptools
# These libraries ship their own tests, which take over 100 MB.
WORKDIR /opt/acqd/lib/python3.11/site-packages
RUN find matplotlib numba pandas scipy sklearn -type d -name tests -prune -exec rm -r {} +

FROM python:3.11-slim-bookworm
RUN useradd --uid 1000 --create-home --groups dialout acqd \
    && install --directory --owner acqd --group acqd /rig /rig/recordings /rig/models
COPY --from=build /opt/acqd /opt/acqd
COPY service.toml /rig/service.toml
# The installation is read-only, so compiled kernels are kept in the user's home.
ENV PATH=/opt/acqd/bin:$PATH NUMBA_CACHE_DIR=/home/acqd/.cache/numba PYTHONUNBUFFERED=1
USER 1000
WORKDIR /rig
HEALTHCHECK --interval=10s --timeout=8s --start-period=90s CMD ["acqd", "status", "--check"]
ENTRYPOINT ["acqd"]
CMD ["run"]

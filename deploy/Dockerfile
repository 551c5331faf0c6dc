# Build from the top of the repository. docs/install.md explains the arguments and offline builds.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS base
# Kernels that were compiled for the builder's own processor would be reused on no other model.
ARG CPU=generic
ENV PATH=/opt/softgauge/venv/bin:${PATH} \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    SOFTGAUGE_CACHE=/data/.cache/kernels \
    PYTHONUNBUFFERED=1

FROM base AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_FIND_LINKS=/wheels
# The star lets wheels/ be absent. If it holds any, no index is asked.
COPY requirements/runtime.lock wheels* /wheels/
RUN python3 -m venv /opt/softgauge/venv \
 && pip install $(ls /wheels/*.whl >/dev/null 2>&1 && echo --no-index) \
        --only-binary :all: --requirement /wheels/runtime.lock
COPY pyproject.toml README.md LICENSE NOTICE /source/
COPY filters /source/filters
COPY plant_models /source/plant_models
COPY service /source/service
COPY softgauge /source/softgauge
RUN pip install $(ls /wheels/*.whl >/dev/null 2>&1 && echo --no-index) --no-deps /source && pip check
COPY deploy/container /opt/softgauge
# A cache is valid only at the path where it was made, and must be writable there: start.sh copies it back.
RUN python /opt/softgauge/compile_kernels.py \
 && python -c "import uuid; print(uuid.uuid4())" >"$SOFTGAUGE_CACHE/build" \
 && mv "$SOFTGAUGE_CACHE" /opt/softgauge/kernels \
 && chmod -R a+rX,go-w /opt/softgauge

FROM base
RUN groupadd --gid 10001 softgauge \
 && useradd --uid 10001 --gid 10001 --home-dir /data --no-create-home --shell /usr/sbin/nologin softgauge \
 && install -d -o 10001 -g 10001 -m 750 /data
COPY --from=build /opt/softgauge /opt/softgauge
ENV TMPDIR=/data/.cache/tmp
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s CMD ["python", "/opt/softgauge/health.py", "8000"]
ENTRYPOINT ["sh", "/opt/softgauge/start.sh", "softgauge"]
CMD ["serve", "plant.toml", "--host", "0.0.0.0"]

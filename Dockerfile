# Any Debian-like image with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.12-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
# The lock includes the register extra, which --t1 needs.
COPY requirements.lock ./
RUN python3 -m venv /opt/bids-lateral \
    && /opt/bids-lateral/bin/pip install --no-deps -r requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY bids_lateral bids_lateral
# The libraries' own tests are a fifth of their size. Isolated mode (-I) makes the commands
# ignore ~/.local and PYTHONPATH, which Apptainer passes in from the host.
RUN /opt/bids-lateral/bin/pip install --no-deps . \
    && /opt/bids-lateral/bin/pip check \
    && find /opt/bids-lateral/lib -type d -name tests -prune -exec rm -r {} + \
    && sed -i '1s/$/ -I/' /opt/bids-lateral/bin/bids-lateral*

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="bids-lateral" \
      org.opencontainers.image.description="Language laterality from fMRI. Research software, not a medical device." \
      org.opencontainers.image.licenses="Apache-2.0 AND LicenseRef-atlases"
COPY --from=build /opt/bids-lateral /opt/bids-lateral
ENV PATH=/opt/bids-lateral/bin:$PATH LANG=C.UTF-8 PYTHONNOUSERSITE=1 NIPYPE_NO_ET=1
WORKDIR /tmp
ENTRYPOINT ["/opt/bids-lateral/bin/bids-lateral"]

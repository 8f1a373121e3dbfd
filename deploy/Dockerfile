# From the project's root: docker build -f deploy/Dockerfile -t ampherd .

# The full image has the compiler that ECOS needs where it has no wheel, as on ARM.
FROM python:3.12-bookworm AS build
COPY . /source
RUN python -m venv /opt/ampherd && /opt/ampherd/bin/pip install --no-cache-dir /source

FROM python:3.12-slim-bookworm
RUN useradd --uid 10001 --no-create-home ampherd && install -d -o ampherd /site
COPY --from=build /opt/ampherd /opt/ampherd
ENV PATH=/opt/ampherd/bin:$PATH PYTHONUNBUFFERED=1
USER 10001
# The configuration and the store.
WORKDIR /site
VOLUME /site
EXPOSE 8080
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080, timeout=5); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["ampherd"]
CMD ["run", "ampherd.toml"]

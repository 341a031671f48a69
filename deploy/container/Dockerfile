# From the repository's root: docker build -f deploy/container/Dockerfile -t classcharge .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md /source/
COPY classcharge /source/classcharge
RUN python -m venv /opt/classcharge && /opt/classcharge/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
RUN useradd --system --uid 10001 classcharge && install -d -o classcharge -m 700 /var/lib/classcharge
COPY --from=build /opt/classcharge /opt/classcharge
ENV PATH=/opt/classcharge/bin:$PATH
USER 10001
VOLUME /var/lib/classcharge
EXPOSE 8080 9000
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["classcharge"]
CMD ["serve", "--site", "/etc/classcharge/site.toml", "--data", "/var/lib/classcharge"]

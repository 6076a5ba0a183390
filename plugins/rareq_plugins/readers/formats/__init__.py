"""The formats of logs: web servers, proxies, load testers, databases, spans, jobs and calls."""

import rareq
from rareq_plugins.readers.formats import applications, load_testers, proxies, records, web_servers
from rareq_plugins.readers.formats.format import Format

_FORMATS: dict[str, type[Format]] = {
    "alb": proxies.Alb,
    "elb": proxies.Elb,
    "envoy": proxies.Envoy,
    "haproxy": proxies.HaProxy,
    "ingress-nginx": web_servers.IngressNginx,
    "nginx": web_servers.Nginx,
    "access-log": web_servers.AccessLog,
    "morgan": web_servers.Morgan,
    "iis": web_servers.Iis,
    "cloudfront": web_servers.CloudFront,
    "w3c": web_servers.W3c,
    "gatling": load_testers.Gatling,
    "hey": load_testers.Hey,
    "jmeter": load_testers.JMeter,
    "k6": load_testers.K6,
    "locust": load_testers.Locust,
    "vegeta": load_testers.Vegeta,
    "otlp": applications.Otlp,
    "jaeger": applications.Jaeger,
    "postgres": applications.Postgres,
    "sacct": records.Sacct,
    "swf": records.Swf,
    "asterisk": records.Asterisk,
    "logfmt": applications.Logfmt,
}
"""The first that fits is taken, so a special one stands before its general kin."""


@rareq.hookimpl
def register_kinds() -> list[rareq.Kind]:
    return [rareq.Kind("format", Format)]


@rareq.hookimpl
def register_formats() -> list[rareq.Entry]:
    return [rareq.Entry(name, own) for name, own in _FORMATS.items()]

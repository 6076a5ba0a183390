"""Writes the same requests in each format, as that format's own documentation lays it out.

A writer takes pairs of a start and a duration in milliseconds, and gives the file's lines.
"""

import datetime
import json

EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
AGENT = '"curl/8 (x, \\"y\\")"'


def at(millisecond, spelling="%Y-%m-%dT%H:%M:%S.%fZ"):
    moment = EPOCH + datetime.timedelta(milliseconds=millisecond)
    return moment.strftime(spelling.replace("%3", f"{millisecond % 1000:03}"))


def each(line, *header):
    return lambda requests: [*header, *(line(start, took) for start, took in requests)]


def access(stamp, rest):
    when = at(stamp, "%d/%b/%Y:%H:%M:%S.%3 +0000")
    return f'192.0.2.1 - - [{when}] "GET /a?b HTTP/1.1" 200 5 "-" "curl/8" {rest}'


def amazon(stamp, took):
    return (
        f"{at(stamp)} app/lb/1 192.0.2.1:5 192.0.2.2:80 0.000 {took / 1000:.3f} 0.000 200 200 1 5 "
        f'"GET https://example.com/ HTTP/1.1" {AGENT} - -'
    )


def envoy(start, took, details=""):
    return (
        f'[{at(start, "%Y-%m-%dT%H:%M:%S.%3Z")}] "GET /a HTTP/2" 200 - {details}0 5 {took} - "-" '
        '"curl/8" "id" "example.com" "192.0.2.2:80"'
    )


def haproxy(start, took, timers):
    when = at(start, "%d/%b/%Y:%H:%M:%S.%3")
    return (
        f"Jun  3 07:33:20 lb haproxy[1]: 192.0.2.7:5 [{when}] web app/s1 {timers % took} 1/1/0/0/0"
    )


def postgres(requests):
    for start, took in requests:
        prefix = at(start + took, "%Y-%m-%d %H:%M:%S.%3 UTC [7] LOG:  duration:")
        yield f"{prefix} 0.010 ms  bind <unnamed>: SELECT a,"
        yield "\tb FROM t"
        yield f"{prefix} {took}.000 ms  execute <unnamed>: SELECT a, b FROM t"


def otlp(requests):
    for start, took in requests:
        times = {"startTimeUnixNano": f"{start}000000", "endTimeUnixNano": f"{start + took}000000"}
        spans = [times | {"kind": 3}, times | {"kind": 2, "parentSpanId": "a"}]
        yield json.dumps({"resourceSpans": [{"scopeSpans": [{"spans": spans}]}]})


def jaeger(requests):
    def trace(start, took):
        root = {"spanID": "a", "startTime": 1000 * start, "duration": 1000 * took}
        return {"spans": [root, root | {"duration": 1, "references": [{"spanID": "a"}]}]}

    return json.dumps({"data": [trace(*own) for own in requests]}, indent=1).splitlines()


def sacct(line, *header):
    def lines(requests):
        yield from header
        for job, (start, took) in enumerate(requests):
            days, rest = divmod(took, 86_400_000)
            elapsed = f"{days}-" * bool(days) + at(rest, "%H:%M:%S")
            for name in (job, f"{job}.batch"):
                yield line.format(name, at(start, "%Y-%m-%dT%H:%M:%S"), elapsed)

    return lines


def asterisk(requests):
    for call, (start, took) in enumerate(requests):
        begun, ended = (at(own, "%Y-%m-%d %H:%M:%S") for own in (start, start + took))
        for answer, talk, outcome in (("", 0, "NO ANSWER"), (f'"{begun}"', took, "ANSWERED")):
            yield (
                f'"","1","2","in","""A"" <1>","SIP/1","","Dial","a,b","{begun}",{answer},"{ended}",'
                f'{took // 1000},{talk // 1000},"{outcome}","DOCUMENTATION","1700000000.{call}",""'
            )


def vegeta(start, took):
    sizes = {"bytes_out": 0, "bytes_in": 5}
    return json.dumps({"code": 200, "timestamp": at(start), "latency": took * 10**6} | sizes)


LINES = {
    "nginx": each(lambda s, t: access(s + t, f'rt={t / 1000:.3f} urt="0.001 : -"')),
    "ingress-nginx": each(lambda s, t: access(s + t, f"89 {t / 1000:.3f} [web] [] - 5 - 200 id")),
    "access-log": each(lambda s, t: access(s, f"ms:{t}")),
    "elb": each(amazon),
    "alb": each(lambda s, t: f"h2 {amazon(s + t, t)}"),
    "alb, newer": each(lambda s, t: f'h2 {amazon(s + t + 9, t)} arn "Root" "-" "-" 0 {at(s)} "-"'),
    "envoy": each(envoy),
    "envoy, istio": each(lambda s, t: envoy(s, t, 'via_upstream - "-" ')),
    "haproxy": each(lambda s, t: haproxy(s, t, "0/0/1/-1/%d 200 5 - - ----")),
    "haproxy, tcp": each(lambda s, t: haproxy(s, t, "0/1/%d 5 --")),
    "postgres": lambda requests: list(postgres(requests)),
    "logfmt": each(lambda s, t: f'ts={at(s + t)} msg="done, ok" status=200 duration={t}ms'),
    "logfmt, heroku": each(lambda s, t: f"{at(s + t)} heroku[router]: path=/ service={t}ms"),
    "gatling": each(lambda s, t: f"REQUEST\t\ta\t{s}\t{s + t}\tOK\t ", "RUN\ta\tb\t1\t \t3.9"),
    "gatling, 3.0": each(lambda s, t: f"REQUEST\t1\t\ta\t{s}\t{s + t}\tOK\t "),
    "gatling, 2.2": each(lambda s, t: f"REQUEST\tb\t1\t\ta\t{s}\t{s + t}\tOK"),
    "vegeta": each(lambda s, t: f"{s}000000,200,{t}000000,0,5,,YQ==,,0,GET,https://example.com,"),
    "swf": each(lambda s, t: f"  1 {s // 1000} -1 {t // 1000}" + "  -1" * 14, "; Version: 2"),
    "asterisk": lambda requests: list(asterisk(requests)),
}
"""Logs between whose requests any other line may stand."""
TABLES = {
    "hey": each(
        lambda s, t: f"{t / 1000:.4f},0.0001,200,{s / 1000 - 1.7e9:.4f}",
        "response-time,DNS+dialup,status-code,offset",
    ),
    "jmeter": each(lambda s, t: f"{s},{t},a,200", "timeStamp,elapsed,label,responseCode"),
    "k6": each(
        lambda s, t: f"http_req_duration,{(s + t) / 1000:.4f},{t},/{t}",
        "metric_name,timestamp,metric_value,name",
    ),
    "sacct": lambda own: list(sacct("{},{},{}", "JobID,Submit,Elapsed")(own)),
}
"""Those that a spreadsheet may open and save."""
OTHERS = {
    "iis": each(
        lambda s, t: f"{at(s + t, '%Y-%m-%d %H:%M:%S.%3')} GET {t}",
        "#Software: Microsoft Internet Information Services",
        "#Fields: date time cs-method time-taken",
    ),
    "cloudfront": each(
        lambda s, t: at(s + t, "%Y-%m-%d\t%H:%M:%S.%3") + f"\tFRA2\t{t / 1000:.4f}",
        "#Fields: date time x-edge-location time-taken",
    ),
    "envoy, json": each(
        lambda s, t: json.dumps({"start_time": at(s), "duration": t, "response_flags": "-"})
    ),
    "vegeta, json": each(vegeta),
    "otlp": lambda requests: list(otlp(requests)),
    "jaeger": jaeger,
    "sacct, columns": lambda own: list(
        sacct(
            "{:<12} {:>19} {:>10} ",
            f"JobID{'Submit':>27}{'Elapsed':>11} ",
            f"{'-' * 12} {'-' * 19} {'-' * 10} ",
        )(own)
    ),
}
WRITERS = LINES | TABLES | OTHERS
IN_WHOLE_SECONDS = "swf", "asterisk", "sacct"

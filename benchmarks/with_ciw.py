"""A network's six measures by Ciw, which shares no code with rareq, and random networks to try."""

import collections
import math
from typing import Any

import ciw
import numpy as np
from references import network, station

MEASURES = ("cycle", "stationary", "arrival", "loss", "wait", "response")
_BATCHES = 20


def random_network(seed: int, exponential: bool = False, plain: bool = False) -> dict[str, Any]:
    """Two or three queues with routing, several servers and a second stream; no measure yet.

    Unless it is `plain`, one queue has a capacity and one a patience.
    """
    generator = np.random.default_rng(seed)

    def law(mean: float) -> str:
        shape = generator.choice([0.6, 2, 4])
        laws = [f"u:{0.2 * mean}:{1.8 * mean}", f"g:{shape}:{shape / mean}"]
        laws += [f"h:.8:{1.6 / mean}:{0.4 / mean}"]
        return f"e:{1 / mean}" if exponential else str(generator.choice(laws))

    count = int(generator.integers(2, 4))
    routing = np.eye(count, k=1) * generator.uniform(0.5, 0.8, (count, 1))
    for row in routing:
        row[generator.integers(count)] += generator.choice([0, 0.1, 0.2])
    outside = np.eye(count)[0] + 0.3 * np.eye(count)[generator.integers(count)]
    traffic, queues = np.linalg.solve(np.eye(count) - routing.T, outside), []
    for j, row in enumerate(routing):
        servers = int(generator.choice([1, 1, 2, 3]))
        keys: dict[str, Any] = {"next": {str(k + 1): row[k] for k in np.flatnonzero(row)}}
        keys |= {"arrivals": law(1 / 0.3)} if outside[j] > (j == 0) else {}
        queues.append(
            station(law(servers * generator.uniform(0.3, 0.6) / traffic[j]), servers, **keys)
        )
    if not plain:
        tight, impatient = (queues[j] for j in generator.integers(count, size=2))
        tight["capacity"] = tight["servers"] + int(generator.integers(8, 30))
        impatient["patience"] = station(law(generator.uniform(15, 60)))["service"]
    return network(law(1.0), *queues, watch=int(generator.integers(1, count + 1)))


def _distribution(law: dict[str, Any] | None) -> Any:
    if law is None:
        return None
    if law["law"] == "exponential":
        return ciw.dists.Exponential(law.get("rate") or 1 / law["mean"])
    if law["law"] == "uniform":
        return ciw.dists.Uniform(law["low"], law["high"])
    if law["law"] == "lognormal":
        variance = math.log1p((law["sd"] / law["mean"]) ** 2)
        return ciw.dists.Lognormal(math.log(law["mean"]) - variance / 2, math.sqrt(variance))
    if law["law"] == "gamma":
        return ciw.dists.Gamma(
            law["shape"], 1 / law["rate"] if "rate" in law else law["mean"] / law["shape"]
        )
    return ciw.dists.MixtureDistribution(
        list(map(ciw.dists.Exponential, law["rates"])), law["probabilities"]
    )


def simulation(model: dict[str, Any], seed: int = 1) -> Any:
    """The model in Ciw. The main arrivals are one class of customer, and all others a second."""
    queues, count = model["queues"], len(model["queues"])
    names = [queue.get("name", str(j + 1)) for j, queue in enumerate(queues)]
    onward = [{name: 1.0} for name in names[1:]] + [{}]
    routing = [
        [float(q.get("next", own).get(name, 0)) for name in names]
        for q, own in zip(queues, onward, strict=True)
    ]
    rooms = [queue.get("capacity", math.inf) for queue in queues]
    if model.get("measure") == "loss":
        rooms[model["watch"] - 1] = min(rooms[model["watch"] - 1], model["level"])
    streams = {
        "main": [_distribution(model["arrivals"])] + [None] * (count - 1),
        "more": [_distribution(queue.get("arrivals")) for queue in queues],
    }

    def for_both(key: str) -> dict[str, Any]:
        return {name: [_distribution(queue.get(key)) for queue in queues] for name in streams}

    class Losing(ciw.Node):  # Ciw would hold back a customer who finds the next queue full
        def next_node(self, customer: Any) -> Any:
            node = super().next_node(customer)
            room = rooms[node.id_number - 1] + (node is self) if node.id_number > 0 else math.inf
            if node.number_of_individuals < room:
                return node
            self.simulation.turned_away.append(self.now)
            return self.simulation.nodes[-1]

    ciw.seed(seed)
    built = ciw.create_network(
        arrival_distributions=streams,
        service_distributions=for_both("service"),
        reneging_time_distributions=for_both("patience"),
        number_of_servers=[queue.get("servers", 1) for queue in queues],
        routing=dict.fromkeys(streams, routing),
        baulking_functions={
            name: [lambda n, room=room, **_: float(n >= room) for room in rooms] for name in streams
        },
    )
    running = ciw.Simulation(built, node_class=Losing)
    running.turned_away = []
    return running


def share(running: Any, model: dict[str, Any]) -> tuple[float, float]:
    """The model's measure in a finished simulation, and its standard error by batch means."""
    records, measure = running.get_all_records(), model["measure"]
    first, last = {}, collections.defaultdict(float)
    for record in sorted(records, key=lambda record: record.arrival_date):
        first.setdefault(record.id_number, record)
        last[record.id_number] = max(last[record.id_number], record.exit_date)
    entries = np.sort([record.arrival_date for record in first.values()])
    visits = [r for r in records if r.node == model["watch"] and r.record_type != "baulk"]
    ins, outs = (
        np.sort([getattr(r, key) for r in visits]) for key in ("arrival_date", "exit_date")
    )

    def present(times: Any) -> Any:
        return np.searchsorted(ins, times, "right") - np.searchsorted(outs, times, "right")

    if measure == "stationary":
        values = present(np.linspace(0, entries[-1], 20 * len(entries))) >= model["level"]
    elif measure == "arrival":
        values = present(entries) >= model["level"]
    elif measure == "loss":
        lost = [r.exit_date for r in records if r.record_type != "service"] + running.turned_away
        values = np.diff(np.searchsorted(np.sort(lost), entries))
    elif measure == "wait":
        values = [
            r.waiting_time > model["deadline"] for r in sorted(visits, key=lambda r: r.arrival_date)
        ]
    else:
        entered = [r for r in first.values() if r.record_type != "baulk"]
        values = [last[r.id_number] - r.arrival_date > model["deadline"] for r in entered]
    means = [batch.mean() for batch in np.array_split(np.array(values, float), _BATCHES + 1)[1:]]
    return float(np.mean(means)), float(np.std(means, ddof=1) / math.sqrt(_BATCHES))


def cycles(model: dict[str, Any], count: int) -> tuple[float, float]:
    """The share of busy cycles that reach the level, each from a fresh start, and its error."""
    hits, running = 0, simulation(model)
    for _ in range(count):
        running = type(running)(running.network, node_class=type(running.nodes[1]))
        running.turned_away, nodes = [], running.transitive_nodes
        # One customer arrives at once, and every stream starts afresh.
        running.nodes[0].event_dates_dict[1]["main"] = 0.0
        running.nodes[0].find_next_event_date()
        node = running.find_next_active_node()
        while True:
            running.current_time = node.next_event_date
            node = running.event_and_return_nextnode(node)
            if nodes[model["watch"] - 1].number_of_individuals >= model["level"]:
                hits += 1
                break
            if not any(each.number_of_individuals for each in nodes):
                break
    return hits / count, math.sqrt(max(hits, 1) * (1 - hits / count)) / count


SYSTEMS = [
    {"discipline": "priority", "servers": 2},
    {"discipline": "preemptive"},
    {"discipline": "sharing", "servers": 2},
    {"replicas": 3},
    {"replicas": 3, "balance": "round-robin", "discipline": "priority"},
    {"replicas": 3, "balance": "least-busy", "discipline": "preemptive"},
    {"replicas": 2, "balance": "least-busy", "servers": 2},
]
"""The keys of one queue, for each feature of a system that Ciw has."""


def system_model(keys: dict[str, Any], deadline: float = 8) -> dict[str, Any]:
    """Two classes at such a queue, with a load of 0.66. The second's response is asked about."""
    rate = 0.75 * keys.get("servers", 1) * keys.get("replicas", 1)
    service = {"a": {"law": "uniform", "low": 0.2, "high": 1.2}, "b": station("g:2:2")["service"]}
    classes = [{"name": "a", "share": 0.4}, {"name": "b", "share": 0.6}]
    question = {"measure": "response", "deadline": deadline / math.sqrt(rate / 0.75)}
    queue = {"service": service} | keys
    return network(f"e:{rate}", queue, classes=classes, watch_class="b", **question)


def late_in_system(model: dict[str, Any], arrivals: int) -> tuple[float, float]:
    """The answer to a `system_model` and its standard error. Node 1 is the balancer."""
    (queue,), rate = model["queues"], model["arrivals"]["rate"]
    replicas, discipline = queue.get("replicas", 1), queue.get("discipline")
    nodes, is_shared = list(range(2, replicas + 2)), discipline == "sharing"
    balancer = {
        "random": ciw.routing.Probabilistic(nodes, [1 / replicas] * replicas),
        "round-robin": ciw.routing.Cycle(nodes),
        "least-busy": ciw.routing.LoadBalancing(nodes, "random"),
    }[queue.get("balance", "random")]
    routing = ciw.routing.NetworkRouting([balancer, *(ciw.routing.Leave() for _ in nodes)])
    ranks = {"a": 0, "b": int(discipline in ("priority", "preemptive"))}
    resumes = [False] + ["resume" if discipline == "preemptive" else False] * replicas
    built = ciw.create_network(
        arrival_distributions={
            own["name"]: [ciw.dists.Exponential(rate * own["share"])] + [None] * replicas
            for own in model["classes"]
        },
        service_distributions={
            name: [ciw.dists.Deterministic(0)] + [_distribution(law)] * replicas
            for name, law in queue["service"].items()
        },
        number_of_servers=[math.inf]
        + [math.inf if is_shared else queue.get("servers", 1)] * replicas,
        ps_thresholds=[1] + [queue.get("servers", 1)] * replicas,
        priority_classes=(ranks, resumes),
        routing=dict.fromkeys(ranks, routing),
    )
    ciw.seed(1)
    kinds = [ciw.Node] + [ciw.PSNode if is_shared else ciw.Node] * replicas
    running = ciw.Simulation(built, node_class=kinds)
    running.simulate_until_max_time(arrivals / rate)
    gone = (own.data_records for own in running.nodes[-1].all_individuals)
    stays = [
        own[-1].exit_date - own[0].arrival_date for own in gone if own[0].customer_class == "b"
    ]
    batches = np.array_split(np.array(stays) > model["deadline"], _BATCHES + 1)[1:]
    means = [batch.mean() for batch in batches]
    return float(np.mean(means)), float(np.std(means, ddof=1) / math.sqrt(_BATCHES))


def share_in_day(model: dict[str, Any], arrivals: int, seed: int) -> tuple[float, float]:
    """The late share at one queue under a profile and a schedule, and its standard error."""
    (queue,), profile = model["queues"], model["arrivals"]
    ends, servers = np.cumsum(profile["lasting"]).astype(float).tolist(), queue["servers"]
    in_batch = math.ceil(arrivals / np.dot(profile["rates"], profile["lasting"]) / _BATCHES)
    rounds = (_BATCHES + 1) * in_batch
    if not isinstance(servers, int):
        servers = ciw.Schedule(servers["counts"], ends, preemption="resume")
    ciw.seed(seed)
    built = ciw.create_network(
        arrival_distributions=[
            ciw.dists.PoissonIntervals(profile["rates"], ends, (rounds + 2) * ends[-1])
        ],
        service_distributions=[_distribution(queue["service"])],
        number_of_servers=[servers],
    )
    running = ciw.Simulation(built)
    running.simulate_until_max_time((rounds + 1) * ends[-1])
    late, came = np.zeros((2, rounds + 2))
    for records in (own.data_records for own in running.nodes[-1].all_individuals):
        arrival, is_wait = records[0].arrival_date, model["measure"] == "wait"
        end = records[0].service_start_date if is_wait else records[-1].exit_date
        came[int(arrival // ends[-1])] += 1
        late[int(arrival // ends[-1])] += end - arrival > model["deadline"]
    late, came = (own[:rounds].reshape(_BATCHES + 1, -1).sum(axis=1)[1:] for own in (late, came))
    return float(late.sum() / came.sum()), float(np.std(late / came, ddof=1) / math.sqrt(_BATCHES))

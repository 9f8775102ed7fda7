"""Prometheus metrics. A job prepares the text, and a scrape only sends it."""

import time
from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from khola.products import daemon_metrics, flows
from khola.products.catalog import PRODUCTS
from khola.products.observatory import Observatory
from khola.products.product import Metric, Sample

PREPARED = Metric(
    "khola_metrics_prepared_timestamp_seconds",
    "When these values were prepared. Those of products other than flows may be up to 30 s older.",
)
METRICS = (*(metric for product in PRODUCTS for metric in product.metrics), *daemon_metrics.METRICS, PREPARED)

_URGENT = (flows.sample, daemon_metrics.sample)
_OTHERS = (*(each.sample for each in PRODUCTS if each.sample not in _URGENT), daemon_metrics.sample_ages)
_REST_PER_WORK, _LONGEST_REST_S = 100, 30.0
_PROCESS = CollectorRegistry()
ProcessCollector(registry=_PROCESS)

_Family = CounterMetricFamily | GaugeMetricFamily


class Exposition:
    """Flows and the daemon's own state are prepared at every turn. The rest wait by what they cost."""

    def __init__(self) -> None:
        self.text = self._others = b""
        self._work_s = self._rested_s = 0.0
        self._generation = ""

    def prepare(self, observatory: Observatory) -> None:
        if observatory.generation != self._generation or time.monotonic() >= self._rested_s:
            started_s = time.thread_time()
            self._others, self._generation = _render(observatory, _OTHERS), observatory.generation
            # The lesser of two turns, since one in which a cache is filled says little of the next.
            previous_s, self._work_s = self._work_s, time.thread_time() - started_s
            rest_s = min(_REST_PER_WORK * min(previous_s, self._work_s), _LONGEST_REST_S)
            self._rested_s = time.monotonic() + rest_s
        urgent = _render(observatory, [*_URGENT, lambda _: [PREPARED(time.time())]])
        self.text = self._others + urgent + generate_latest(_PROCESS)


def _render(observatory: Observatory, samplers: Iterable[Callable[[Observatory], Iterable[Sample]]]) -> bytes:
    with observatory.store.transaction(write=False):
        samples = [sample for sampler in samplers for sample in sampler(observatory)]
    return generate_latest(_Samples(samples))


class _Samples(Collector):
    def __init__(self, samples: Iterable[Sample]) -> None:
        self._samples = samples

    def collect(self) -> Iterator[_Family]:
        families: dict[Metric, _Family] = {}
        for metric, labels, value in self._samples:
            if value is None:
                continue
            if metric not in families:
                family = CounterMetricFamily if metric.kind == "counter" else GaugeMetricFamily
                families[metric] = family(metric.name, metric.help, labels=metric.labels)
            families[metric].add_metric(labels, float(value))
        yield from families.values()


def render_reference() -> str:
    """The table of docs/metrics.md."""
    rows = [f"| `{metric.name}` | {', '.join(metric.labels)} | {metric.help} |" for metric in METRICS]
    return "\n".join(["| Metric | Labels | Meaning |", "|---|---|---|", *rows, ""])

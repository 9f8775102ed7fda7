"""Prometheus metrics. A job prepares the text, and a scrape only sends it."""

import time
from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from khola.products import daemon_metrics
from khola.products.catalog import PRODUCTS
from khola.products.observatory import Observatory
from khola.products.product import Metric, Sample

PREPARED = Metric("khola_metrics_prepared_timestamp_seconds", "When these values were prepared.")
METRICS = (*(metric for product in PRODUCTS for metric in product.metrics), *daemon_metrics.METRICS, PREPARED)

_Family = CounterMetricFamily | GaugeMetricFamily


class Exposition:
    def __init__(self) -> None:
        self.text = b""

    def prepare(self, observatory: Observatory) -> None:
        with observatory.store.transaction(write=False):
            samples = [sample for product in PRODUCTS for sample in product.sample(observatory)]
            samples += [*daemon_metrics.sample(observatory), PREPARED(time.time())]
        registry = CollectorRegistry()
        registry.register(_Samples(samples))
        ProcessCollector(registry=registry)
        self.text = generate_latest(registry)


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

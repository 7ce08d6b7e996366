"""Drawing and restoring."""

import time
from contextlib import contextmanager

import numpy as np

from benchmarks.support import PHOTOS, faster, seconds
from tests.support.fake_api import FakeApi
from tests.support.photos import sample_crops, sample_file
from wordsight import Agent
from wordsight.app.samples import sample_digits
from wordsight.media.damage import apply_damage

LATENCY = 0.2


@contextmanager
def fresh_prompts(engine):
    """Every segment's prompt is read from its start. The steps within a segment still share a cache."""
    fill, call, is_first = engine.fill, engine.transport.call, [False]

    def fill_each(requests, temperature):
        picks = []
        for request in requests:
            is_first[0] = True
            picks += fill([request], temperature)
        return picks

    def send(path, body):
        body, is_first[0] = body | {"cache_prompt": not is_first[0]}, False
        return call(path, body)

    engine.fill, engine.transport.call, engine.begin = fill_each, send, lambda prompt: None
    yield
    del engine.fill, engine.transport.call, engine.begin


def cached_prefix(scratch):
    digits, photos = sample_digits(), sample_crops([sample_file(name) for name in PHOTOS])
    damaged, mask = apply_damage(photos.pop(), "mask", np.random.default_rng(0))
    with Agent() as agent:
        agent.draw("1", digits, max_examples=2)
        agent._encoded(agent._tokenizer("photos")).add(photos)
        drawing = seconds(lambda: agent.draw("3", digits, n=8))
        restoring = seconds(lambda: agent.restore(damaged, photos, "mask", mask))
        with fresh_prompts(agent._models.llm):
            plain_drawing = 8 * seconds(lambda: agent.draw("3", digits))
            plain_restoring = seconds(lambda: agent.restore(damaged, photos, "mask", mask))
    yield faster("8 digits", drawing, "fresh prompts, scaled from one,", plain_drawing)
    yield faster("a photo", restoring, "fresh prompts", plain_restoring)
    yield faster("both", drawing + restoring, "fresh prompts", plain_drawing + plain_restoring)


class SlowApi(FakeApi):
    def completion(self, body):
        time.sleep(LATENCY)
        return super().completion(body)


def slow_server(scratch):
    examples = {"photo": sample_crops([sample_file(name) for name in PHOTOS], 2)}

    def last_layer(url, **options):
        stages = []
        with Agent(url, model="modern", context=32_000, **options) as agent:
            agent.draw("photo", examples, "photos", on_stage=lambda _: stages.append(time.perf_counter()))
        return stages[-1] - stages[-2]

    with SlowApi(key="") as api:
        yield faster("PNAR's layer", last_layer(api.url), "one call at a time", last_layer(api.url, parallel=1))

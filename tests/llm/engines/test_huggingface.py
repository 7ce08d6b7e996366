import shutil

import pytest
import torch
from transformers import AutoConfig, AutoModelForCausalLM

from wordsight import WordsightError
from wordsight.llm.meter import Meter
from wordsight.llm.options import LLMOptions, open_engine
from wordsight.llm.prose import first_line
from wordsight.llm.protocol import Generation
from wordsight.llm.tokens import Step


def test_cached_rows_equal_a_plain_forward_pass(tiny_base):
    engine = open_engine(LLMOptions(f"hf:{tiny_base}"), Meter())
    plain = AutoModelForCausalLM.from_pretrained(tiny_base)
    shared = list(range(10, 40))
    candidates = [7, 500, 90]
    for tokens in ([*shared, 5, 6], [*shared, 8], shared[:12], shared[:12], [3, 4]):
        with torch.no_grad():
            expected = plain(torch.tensor([tokens])).logits[0, -1].log_softmax(-1)[candidates]
        assert engine.next_logits([Step(tokens, candidates)])[0] == pytest.approx(expected.tolist(), abs=1e-4)
    assert engine.meter.total.usage.cached_tokens == 30 + 11 + 11


SIZES = {
    "vocab_size": 3000, "hidden_size": 32, "intermediate_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2,
    "num_key_value_heads": 2, "initializer_range": 0.2, "pad_token_id": 0, "bos_token_id": 0, "eos_token_id": 1,
}  # fmt: skip
LINEAR = {
    "head_dim": 16, "layer_types": ["linear_attention", "full_attention"], "linear_key_head_dim": 8,
    "linear_value_head_dim": 8, "linear_num_key_heads": 2, "linear_num_value_heads": 2,
}  # fmt: skip
MAMBA = {"mamba_n_heads": 4, "mamba_d_head": 16, "mamba_d_state": 4, "mamba_chunk_size": 8}
ARCHITECTURES = {
    "gemma2": {"head_dim": 16, "sliding_window": 8},
    "qwen3_5_text": LINEAR,
    "qwen3_next": LINEAR | {"num_experts": 2, "num_experts_per_tok": 1, "moe_intermediate_size": 8},
    "granitemoehybrid": MAMBA | {"layer_types": ["mamba", "attention"], "num_local_experts": 2},
    "falcon_h1": MAMBA | {"mamba_d_ssm": 64},
    "mamba": {"state_size": 4},
    "rwkv": {"attention_hidden_size": 32},  # takes a cache and ignores it
}


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kind_of_state_gives_a_plain_forward_pass(architecture, tiny_base, tmp_path):
    torch.manual_seed(0)
    config = AutoConfig.for_model(architecture, **SIZES | ARCHITECTURES[architecture])
    plain = AutoModelForCausalLM.from_config(config).eval()
    plain.save_pretrained(shutil.copytree(tiny_base, tmp_path / "model"))
    engine = open_engine(LLMOptions(f"hf:{tmp_path}/model"), Meter())

    @torch.no_grad()
    def logits(tokens):
        return plain(torch.tensor([tokens]), use_cache=False).logits[0, -1]

    shared = list(range(10, 30))
    for ends in ([[5, 6]], [[5, 6, 7, 8]], [[8]], [[1, 2, 3], [4], [9] * 6], [[2], [2, 7], [3], [3, 7, 7]]):
        steps = [Step(shared + end, [7, 500, end[0] + 20]) for end in ends]
        for step, found in zip(steps, engine.next_logits(steps), strict=True):
            assert found == pytest.approx(logits(step.tokens).log_softmax(-1)[step.candidates].tolist(), abs=1e-4)

    tokens = engine._prompt_tokens("a cat")
    for _ in range(3):
        tokens = [*tokens, int(logits(tokens).argmax())]
    greedy, _ = engine.generate_all([Generation("a cat", 3), Generation("a cat", 5, 1.0)])
    assert greedy == first_line(engine.detokenize(tokens[-3:]))


def test_a_list_takes_one_pass_after_its_prefix(tiny_base):
    engine, passes = open_engine(LLMOptions(f"hf:{tiny_base}"), Meter()), []
    engine._model._output.register_forward_hook(lambda _, inputs, output: passes.append(len(output)))
    engine.score([f"some shared words, {n} ->" for n in range(20)], ["cat", "dog"])
    assert passes == [1, 20]


def test_control_tokens_in_a_prompt_stay_text(tiny_chat):
    engine = open_engine(LLMOptions(f"hf:{tiny_chat}"), Meter())
    (end,) = engine.tokenize("<end>", special=True)
    assert engine._prompt_tokens("a <end> b").count(end) == 1  # the template's own
    assert end in engine._endings


def test_a_missing_model_is_named(tmp_path):
    with pytest.raises(WordsightError, match="no such model folder"):
        open_engine(LLMOptions(f"hf:{tmp_path}/none"), Meter())
    with pytest.raises(WordsightError, match="can't load"):
        open_engine(LLMOptions(f"hf:{tmp_path}"), Meter())

"""A tiny transformers model with random weights and a real byte-level tokenizer."""

import torch
from tokenizers import Tokenizer, decoders, models, pre_tokenizers, processors, trainers
from transformers import Gemma2Config, Gemma2ForCausalLM, PreTrainedTokenizerFast

from wordsight.eyes.meaning.wordnet import imagenet_names

CHAT_TEMPLATE = "{% for m in messages %}<turn>{{ m.role }}\n{{ m.content }}<end>\n{% endfor %}<turn>assistant\n"


def write_tiny_llm(folder, chat=False):
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    trainer = trainers.BpeTrainer(
        vocab_size=3000,
        special_tokens=["<bos>", "<end>", "<turn>"],
        initial_alphabet=pre_tokenizers.ByteLevel.alphabet(),
    )
    tokenizer.train_from_iterator([" " + " ".join([*imagenet_names(), "cat food"])], trainer)
    tokenizer.post_processor = processors.TemplateProcessing(single="<bos> $A", special_tokens=[("<bos>", 0)])
    wrapped = PreTrainedTokenizerFast(tokenizer_object=tokenizer, bos_token="<bos>", eos_token="<end>")
    wrapped.chat_template = CHAT_TEMPLATE if chat else None
    wrapped.save_pretrained(folder)
    torch.manual_seed(0)
    # A short sliding window and a cap on the logits: what a hand-made cache or output layer would get wrong.
    config = Gemma2Config(
        vocab_size=len(wrapped), hidden_size=32, intermediate_size=64, num_hidden_layers=2, num_attention_heads=2,
        num_key_value_heads=2, head_dim=16, sliding_window=8, final_logit_softcapping=3.0, initializer_range=0.2,
        max_position_embeddings=4096, bos_token_id=0, eos_token_id=1, pad_token_id=None,
    )  # fmt: skip
    Gemma2ForCausalLM(config).save_pretrained(folder)
    return folder

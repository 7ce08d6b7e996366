"""Whole words, and their embeddings, out of an LLM's files."""

import json
import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from wordsight.bundled import gemma_file
from wordsight.errors import UsageError, WordsightError, import_extra
from wordsight.storage import DiskCache, cache_folder, digest, file_stamp

# A piece that starts a word: SentencePiece marks that with U+2581, byte-level BPE with U+0120.
_WHOLE_WORD = re.compile("[ \u2581\u0120]([a-z]{3,})")


def is_vocabulary(source: str) -> bool:
    return (
        source == "embedded"
        or source.startswith(("hf:", "tiktoken:"))
        or source.lower().endswith((".gguf", ".model", ".tiktoken", "tokenizer.json"))
    )


def whole_words(source: str) -> dict[str, int]:
    """Lower-case words that are one token, with their ids. Low ids come first, and are the common words."""
    with _reading(source):
        if not (path := _gguf_path(source)):
            return _words_among(_pieces(source))
        # Parsing a large GGUF vocabulary takes many seconds.
        cache, key = DiskCache(cache_folder() / "lexicons-1.sqlite"), digest("words", file_stamp(path))
        if not (stored := cache.get([key])):
            pieces = _gguf(path).fields["tokenizer.ggml.tokens"].contents()
            cache.put(stored := {key: json.dumps(_words_among(dict(enumerate(pieces)))).encode()})
        return dict(json.loads(stored[key]))


def word_embeddings(source: str, words: Sequence[str]) -> np.ndarray:
    """The LLM's input embeddings for some of its `whole_words`."""
    known = whole_words(source)
    ids = [known[word] for word in words]
    with _reading(source):
        if path := _gguf_path(source):
            import gguf

            cache = DiskCache(cache_folder() / "lexicons-1.sqlite")
            key = digest("rows", file_stamp(path), ids)
            if not (stored := cache.get([key])):
                table = next(tensor for tensor in _gguf(path).tensors if tensor.name == "token_embd.weight")
                rows = gguf.dequantize(table.data[ids], table.tensor_type).astype(np.float32)
                cache.put(stored := {key: rows.tobytes()})
            return np.frombuffer(stored[key], np.float32).reshape(len(ids), -1).copy()
        if source.startswith("hf:"):
            model = import_extra("transformers", "hf").AutoModel.from_pretrained(source[3:])
            return np.asarray(model.get_input_embeddings().weight[ids].detach().float())
    raise UsageError(f"{source} has no embeddings. Use embedded, a .gguf file, hf:ID_OR_FOLDER or a clip: eye.")


def _words_among(pieces: dict[int, str]) -> dict[str, int]:
    matches = ((_WHOLE_WORD.fullmatch(pieces[id_]), id_) for id_ in sorted(pieces))
    return {match[1]: id_ for match, id_ in matches if match}


def _pieces(source: str) -> dict[int, str]:
    if source.startswith("tiktoken:") or source.endswith(".tiktoken"):
        import tiktoken.load

        if source.startswith("tiktoken:"):
            encoding = tiktoken.get_encoding(source.removeprefix("tiktoken:"))
            ranks = {piece: encoding.encode_single_token(piece) for piece in encoding.token_byte_values()}
        else:
            ranks = tiktoken.load.load_tiktoken_bpe(source)
        return {rank: piece.decode("latin-1") for piece, rank in ranks.items()}
    if source.endswith(".model"):
        import sentencepiece

        model = sentencepiece.SentencePieceProcessor(model_file=source)
        return {id_: model.id_to_piece(id_) for id_ in range(model.get_piece_size())}
    transformers = import_extra("transformers", "hf")
    if source.startswith("hf:"):
        tokenizer = transformers.AutoTokenizer.from_pretrained(source[3:])
    else:
        tokenizer = transformers.PreTrainedTokenizerFast(tokenizer_file=source)
    return {id_: piece for piece, id_ in tokenizer.get_vocab().items()}


def _gguf_path(source: str) -> Path | None:
    return gemma_file() if source == "embedded" else Path(source) if source.lower().endswith(".gguf") else None


@lru_cache(1)
def _gguf(path: Path) -> Any:
    import gguf

    return gguf.GGUFReader(path)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, RuntimeError, StopIteration, struct.error) as error:
        raise WordsightError(f"Can't read the vocabulary of {source}: {error!s:.300}") from error

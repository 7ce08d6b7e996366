"""Commands for tokenizers, lexicons and training."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from wordsight.app.cli.options import ModelFlags, TokenizerName, count_or_auto, open_agent, with_model_flags
from wordsight.app.cli.printing import say
from wordsight.errors import UsageError
from wordsight.media import DATA_HELP
from wordsight.storage import refuse_overwrite, write_file

commands = Typer()


@commands.command()
@with_model_flags
def encode(
    flags: ModelFlags,
    media: Annotated[Path, Argument(help="A picture or a clip.")],
    tokenizer: TokenizerName = "photos",
    out: Annotated[Path | None, Option(help="A text file; without it, standard output.")] = None,
    tokens: Annotated[
        str | None,
        Option(metavar="N|auto", help="For each square, or the most cells or shapes. auto goes by complexity."),
    ] = None,
    text: Annotated[
        str | None, Option(help="A caption to score, in place of the LLM's. Implies --tokens auto.")
    ] = None,
    attention: Annotated[Path | None, Option(help="For sweet: a picture of where each word looked.")] = None,
    compact: Annotated[
        bool, Option("--compact", help="Pack the codes: for CAT, a third of the size or less. Not for editing.")
    ] = False,
) -> None:
    """Write a picture or a clip as words."""
    from wordsight.media.output import save_media
    from wordsight.media.pictures import read_still
    from wordsight.tokenizers.catalog import load_tokenizer, trained_tokenizer
    from wordsight.tokenizers.codefile import format_codes

    count = count_or_auto("--tokens", tokens or ("auto" if text else None))
    if text and count != "auto":
        raise UsageError("--text chooses the number of tokens, so leave --tokens out.")
    for path in filter(None, (out, attention)):
        refuse_overwrite(path, media)
    model = trained_tokenizer(tokenizer) if attention or count == "auto" else load_tokenizer(tokenizer)
    if attention:
        from wordsight.tokenizers.sweet.attention import attention_sheet

        save_media(attention_sheet(model, media), attention)
    source = (read_still(media) if count == "auto" else None) or media  # decoded once, although it is scored first
    if count == "auto":
        with open_agent(flags) as agent:
            count = agent.token_count(source, model, text=text)
    codes = model.encode(source, count)
    written = format_codes(codes, model, tokenizer, compact)
    if out:
        write_file(out, written)
    else:
        say(written.rstrip("\n"))


@commands.command()
def decode(
    codes: Annotated[Path, Argument(help="The text that `encode` wrote.")],
    out: Annotated[Path, Option(help="A picture; for shapes also an .svg; for a clip a video.")] = Path("decoded.png"),
    tokenizer: Annotated[str | None, Option(help="By default, the one that the file names.")] = None,
    layers: Annotated[int | None, Option(help="Use only this many layers, coarsest first.")] = None,
    tokens: Annotated[int | None, Option(help="Use only the first tokens of an ordered tokenizer.")] = None,
    size: Annotated[int | None, Option(help="For shapes and pixels: the width to paint at.")] = None,
    influence: Annotated[bool, Option("--influence", help="Instead, map the region that each token affects.")] = False,
    edited: Annotated[bool, Option("--edited", help="The words were changed on purpose; skip the checksum.")] = False,
) -> None:
    """Turn the text from `encode` back into the picture or clip."""
    from wordsight.media.clips import DEFAULT_FPS
    from wordsight.media.output import save_media
    from wordsight.tokenizers.codefile import read_codes
    from wordsight.tokenizers.plain.base import PlainTokenizer
    from wordsight.tokenizers.plain.files import is_svg, save_svg

    refuse_overwrite(out, codes)
    values, model = read_codes(codes, tokenizer, edited)
    if isinstance(model, PlainTokenizer) and (layers is not None or influence):
        raise UsageError(f"--layers and --influence are for trained tokenizers, not {model.identity}.")
    if is_svg(out):
        save_svg(values, out, size, tokens)
    elif isinstance(model, PlainTokenizer):
        save_media(model.decode(values, tokens=tokens, size=size), out)
    elif size is not None:
        raise UsageError("--size is for shapes and pixels. A trained tokenizer decodes at the picture's own size.")
    else:
        from wordsight.tokenizers.influence import influence_sheet

        frames = model.decode_frames(values, layers, tokens)
        save_media(influence_sheet(model, values) if influence else frames, out, values.fps or DEFAULT_FPS)
    say(str(out))


@commands.command(epilog=DATA_HELP)
def train(
    plan: Annotated[str, Argument(metavar="PRESET_OR_TOML", help="docs/training.md lists the presets.")],
    data: Annotated[Path, Option(help="A folder or a table.")],
    out: Annotated[Path, Option(help="The checkpoint folder.")],
    minutes: Annotated[float | None, Option(help="The time budget.")] = None,
    steps: Annotated[int | None, Option(help="The step budget.")] = None,
    overrides: Annotated[list[str] | None, Option("--set", help="Change a setting, such as train.batch=8.")] = None,
    resume: Annotated[bool, Option("--resume", help="Carry on from the last whole checkpoint.")] = False,
) -> None:
    """Train a tokenizer, a prior or a word head."""
    from wordsight.training.plan import load_plan

    loaded = load_plan(plan, overrides or [], steps, minutes)
    from wordsight.training.trainer import train as run

    position = run(loaded, data, out, resume)
    say(f"{out}: {position.step} steps in {position.seconds / 60:.1f} minutes")


@commands.command(epilog=DATA_HELP)
@with_model_flags
def lexicon(
    flags: ModelFlags,
    source: Annotated[str, Argument(help="A word list, embedded, .gguf, .model, .tiktoken, hf:ID or tiktoken:NAME.")],
    out: Annotated[Path, Option(help="The word list to write, for --lexicon.")],
    limit: Annotated[int, Option(min=1, help="Take this many of a vocabulary's most common words.")] = 12_000,
    phrases: Annotated[bool, Option("--phrases", help="Let --llm extend each word to phrases.")] = False,
    pictures: Annotated[Path | None, Option(help="Keep the entries that --eye sees in these pictures.")] = None,
    min_pictures: Annotated[int, Option(min=1, help="An entry must reach the top five of this many.")] = 1,
) -> None:
    """Build the words that a CLIP eye chooses from."""
    from wordsight.app.lexicons import seen_in, with_phrases
    from wordsight.app.settings import ModelSettings
    from wordsight.eyes.meaning.lexicon import load_lexicon
    from wordsight.eyes.models.catalog import check_eye
    from wordsight.media.examples import distinct_media

    refuse_overwrite(out, Path(source), pictures)
    entries = load_lexicon(source, limit)
    check_eye(flags["eye"], entries if pictures else None)
    files = distinct_media(pictures) if pictures else []
    if phrases:
        with closing(ModelSettings(**flags).open()) as models:
            entries = with_phrases(models, entries)
    if files:
        entries = seen_in(files, entries, flags["eye"], min_pictures)
    write_file(out, "".join(f"{entry}\n" for entry in entries))
    say(f"{out}: {len(entries)} entries")


@commands.command("import-bsq")
def import_bsq(
    checkpoint: Annotated[Path, Argument(help="An image checkpoint released by the BSQ-ViT authors.")],
    out: Annotated[Path, Option(help="The checkpoint folder to make.")],
) -> None:
    """Convert a released BSQ-ViT checkpoint, running none of its pickled code."""
    from wordsight.tokenizers.bsq.importer import import_bsq as convert

    if (out / "config.json").exists():
        raise UsageError(f"{out} already holds a model. Choose another --out.")
    convert(checkpoint).save(out)
    say(str(out))

"""Commands that use a trained prior: sampling and compression."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from wordsight.app.cli.options import Seed, numbered
from wordsight.app.cli.printing import say
from wordsight.storage import refuse_overwrite, replacing

commands = Typer()

MovedTokenizer = Annotated[str | None, Option(help="Where the prior's tokenizer is, if it has moved.")]


@commands.command()
def sample(
    generator: Annotated[
        str, Argument(help="bsq-digits, qgvae-digits, cat-digits, sweet-actions or a checkpoint folder.")
    ],
    label: Annotated[str | None, Option(help="Without it, the labels take turns.")] = None,
    n: Annotated[int, Option("-n", "--n", min=1, max=10_000, help="How many pictures.")] = 1,
    out: Annotated[Path, Option(help="Several are numbered. A clip needs .mp4, .gif or .png.")] = Path("sample.png"),
    guidance: Annotated[float | None, Option(help="More follows the label more closely.")] = None,
    temperature: Annotated[float | None, Option(help="Higher gives more varied pictures.")] = None,
    tokens: Annotated[int | None, Option(help="For a diffusion generator: more gives finer pictures.")] = None,
    tokenizer: MovedTokenizer = None,
    seed: Seed = 0,
) -> None:
    """Generate pictures or clips with a trained model over a tokenizer's codes."""
    from wordsight.media.output import check_format, save_media
    from wordsight.priors.catalog import load_generator

    check_format(out)
    model = load_generator(generator)
    decoder = model.open_tokenizer(tokenizer)
    for path, codes in zip(numbered(out, n), model.sample(label, n, seed, guidance, temperature, tokens), strict=True):
        save_media(decoder.decode(decoder.square_codes(codes)), path)
        say(str(path))


@commands.command()
def compress(
    source: Annotated[Path, Argument(metavar="IN", help="A picture or a clip.")],
    out: Annotated[Path, Argument(metavar="OUT")],
    prior: Annotated[
        str | None,
        Option(help="bsq-codec-prior by default; bsq-2-prior for a finer, larger file; or a checkpoint folder."),
    ] = None,
    tokenizer: MovedTokenizer = None,
) -> None:
    """Compress a picture or a clip with BSQ. It is lossy, and keeps no sound."""
    refuse_overwrite(out, source)
    from wordsight.priors.codec import Codec

    codec = Codec(prior, tokenizer)
    with replacing(out) as scratch, scratch.open("wb") as file:
        frames = codec.compress(source, file)
    size = out.stat().st_size
    say(f"{out}: {size} bytes, {8 * size / (frames.count * frames.size[0] * frames.size[1]):.3f} bits a pixel")


@commands.command()
def decompress(
    source: Annotated[Path, Argument(metavar="IN", help="A file from `compress`.")],
    out: Annotated[Path, Argument(metavar="OUT", help="A picture, or for a clip a video or an animation.")],
    prior: Annotated[str | None, Option(help="Needed only for a prior that you trained.")] = None,
    tokenizer: MovedTokenizer = None,
) -> None:
    """Turn a compressed file back into the picture or clip."""
    refuse_overwrite(out, source)
    from wordsight.media.clips import DEFAULT_FPS
    from wordsight.media.output import save_media
    from wordsight.priors.codec import Codec

    with source.open("rb") as file:
        frames, fps = Codec(prior, tokenizer).decompress(file, str(source))
        save_media(frames, out, fps or DEFAULT_FPS)
    say(str(out))

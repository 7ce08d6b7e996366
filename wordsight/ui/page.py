"""The page, and the server around it."""

import gradio as gr

from wordsight.app.agent import Agent
from wordsight.errors import WordsightError
from wordsight.ui import pictures, seeing, tokenizing
from wordsight.ui.parts import Samples

MAX_UPLOAD = "50mb"

_TABS = {
    "Words": seeing.words_tab,
    "Classify": seeing.classify_tab,
    "Caption": seeing.caption_tab,
    "Ask": seeing.ask_tab,
    "Draw": pictures.draw_tab,
    "Restore": pictures.restore_tab,
    "Tokenizers": tokenizing.tokenizers_tab,
}
_STYLE = """
.gradio-container { width: 100% !important; max-width: 1200px !important; margin: auto }
.answer textarea, .answer input { font-size: 1.3em }
.prompt textarea { font-family: ui-monospace, monospace; font-size: 0.85em }
.problem textarea { color: #b91c1c }
"""


def build_page(agent: Agent) -> gr.Blocks:
    samples = Samples()
    with gr.Blocks(title="wordsight", analytics_enabled=False, delete_cache=(3600, 3600)) as page:
        gr.Markdown("# wordsight\nA frozen, text-only LLM that sees and draws. Pictures reach it only as words.")
        for title, build in _TABS.items():
            with gr.Tab(title):
                build(agent, samples)
    return page.queue(max_size=32)


def serve(agent: Agent, host: str, port: int, login: tuple[str, str] | None) -> None:
    # System fonts, since the default theme loads its own from the web.
    theme = gr.themes.Default(
        primary_hue="teal", font=["system-ui", "sans-serif"], font_mono=["ui-monospace", "monospace"]
    )
    page = build_page(agent)
    try:
        page.launch(
            server_name=host,
            server_port=port,
            auth=login,
            share=False,
            quiet=True,
            prevent_thread_lock=True,
            ssr_mode=False,
            mcp_server=False,
            enable_monitoring=False,
            footer_links=[],
            run_history=False,
            max_file_size=MAX_UPLOAD,
            theme=theme,
            css=_STYLE,
        )
    except OSError:
        raise WordsightError(
            f"Can't listen on {host}:{port}. If the port is in use, choose another with --port."
        ) from None
    print(f"The demo is at {page.local_url} (Ctrl-C stops it).", flush=True)
    page.block_thread()

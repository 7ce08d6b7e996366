"""The Gradio demo. It only calls Agent and load_tokenizer."""

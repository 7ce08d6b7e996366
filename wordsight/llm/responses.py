"""OpenAI's Responses API, for models that serve nothing else: a chat request into it, and its reply back."""

import re

from wordsight.llm.faults import Json, RefusalError
from wordsight.llm.meter import reported

_NO_CHAT = re.compile(r"/responses|responses api|not a chat model", re.IGNORECASE)


def asks_for_responses(refusal: RefusalError) -> bool:
    return bool(_NO_CHAT.search(str(refusal)))


def responses_request(chat: Json, limit: int) -> Json:
    # Unlike chat completions, responses are kept by the service unless it is told otherwise.
    body = {"model": chat["model"], "input": chat["messages"], "max_output_tokens": limit, "store": False}
    if "temperature" in chat:
        body["temperature"] = chat["temperature"]
    if "reasoning_effort" in chat:
        body["reasoning"] = {"effort": chat["reasoning_effort"]}
    if "response_format" in chat:
        body["text"] = {"format": {"type": "json_schema", **chat["response_format"]["json_schema"]}}
    return body


def chat_reply(response: Json) -> Json:
    parts = [part for item in response["output"] if item["type"] == "message" for part in item["content"]]
    content = [part | {"type": "text"} if part["type"] == "output_text" else part for part in parts]
    stopped = (response.get("incomplete_details") or {}).get("reason", "stop")
    usage = response.get("usage")
    return {
        "choices": [
            {"message": {"content": content}, "finish_reason": "length" if stopped == "max_output_tokens" else stopped}
        ],
        "usage": {
            "prompt_tokens": reported(usage, "input_tokens"),
            "completion_tokens": reported(usage, "output_tokens"),
            "prompt_tokens_details": usage and usage.get("input_tokens_details"),
            "completion_tokens_details": usage and usage.get("output_tokens_details"),
        },
    }

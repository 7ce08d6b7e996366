"""The embedded LLM takes a second to load, so tests hand its process on. Each engine still starts afresh on it."""

from collections import defaultdict

from wordsight.llm.engines.embedded.process import ServerProcess

_idle = defaultdict(list)


class PooledProcess(ServerProcess):
    @classmethod
    def take(cls, llm, context):
        if llm != "embedded":
            return ServerProcess(llm, context)
        process = _idle[context].pop() if _idle[context] else cls(llm, context)
        process.context = context
        return process

    def address(self):
        self.known_address = getattr(self, "known_address", None) or super().address()
        return self.known_address

    def close(self):
        if self._child.poll() is None and self not in _idle[self.context]:
            _idle[self.context].append(self)


def close_all():
    for processes in _idle.values():
        for process in processes:
            ServerProcess.close(process)

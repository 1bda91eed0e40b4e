"""The program that `scripts.py` starts: it answers each line of JavaScript with a line of JSON.

QuickJS has no files or network unless they are given to it, and each script gets a new context.
"""

import json
import signal
import sys
from contextlib import suppress

import quickjs

_LONGEST_MESSAGE = 200
_STACK_BYTES = 4 << 20


def answer(program: str, seconds: float, memory: int, characters: int) -> dict[str, object]:
    context = quickjs.Context()
    context.set_time_limit(seconds)
    context.set_memory_limit(memory)
    context.set_max_stack_size(_STACK_BYTES)
    try:
        if len(result := str(context.eval(program))) > characters:
            return {"error": f"a value of over {characters:,} characters"}
        return {"result": result}
    except (quickjs.JSException, UnicodeError) as error:
        reply: dict[str, object] = {"error": str(error).partition("\n")[0][:_LONGEST_MESSAGE]}
        with suppress(quickjs.JSException):
            if isinstance(number := context.get("__tag"), int):
                reply["tag"] = number
        return reply


def main(seconds: float, memory: int, characters: int) -> None:
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    for line in sys.stdin.buffer:
        # QuickJS cannot interrupt some of its own functions, so the kernel ends the process then.
        signal.setitimer(signal.ITIMER_PROF, 1.4 * seconds)
        reply = answer(json.loads(line), seconds, memory, characters)
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))

from support import python

_COLLECTED_ELSEWHERE = """
import gc, sys, threading
from egraph_rules.backend import RuleGraph
sys.unraisablehook = lambda failure: print(failure.exc_value)
graph = RuleGraph()
graph.itself = graph
del graph
(thread := threading.Thread(target=gc.collect)).start()
thread.join()
print(RuleGraph().last_id)
"""


def test_an_egraph_may_be_collected_on_another_thread():
    assert python(_COLLECTED_ELSEWHERE) == "-1\n"

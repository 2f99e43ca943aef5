import threading
from concurrent.futures import ThreadPoolExecutor

from markovpi_eg.runtime.model_warnings import held_warnings, warn


def test_threads_keep_their_own_warnings():
    all_hold = threading.Barrier(4)

    def work(name):
        with held_warnings() as messages:
            all_hold.wait()
            warn(name)
            all_hold.wait()
        return messages

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, "abcd")) == [["a"], ["b"], ["c"], ["d"]]

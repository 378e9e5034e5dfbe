import threading

import threadpoolctl

from myokit_bocf._simulation.kernel import threads


def test_the_main_thread_starts_none_of_the_kernels_threads(monkeypatch):
    """Ctrl-C at that moment would keep the program from ever exiting."""
    start, starters = threading.Thread.start, []

    def watched(thread):
        if thread.name.startswith("myokit_bocf"):
            starters.append(threading.current_thread())
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", watched)
    with threads._pool.__wrapped__(0) as pool:
        assert list(pool.map(abs, range(-20, 0))) == list(range(20, 0, -1))
    assert len(starters) == threads.usable_cores()
    assert threading.main_thread() not in starters


def test_linear_algebra_gets_its_threads_back_when_the_last_block_ends():
    def counts():
        return {library["num_threads"] for library in threads._blas().info()}

    counts()  # which loads SciPy's library
    with threadpoolctl.threadpool_limits(2, "blas"):
        first, second = threads.serial_blas(), threads.serial_blas()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)  # as when two threads fit at once
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}

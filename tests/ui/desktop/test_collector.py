import threading
import weakref

from PySide6.QtCore import QObject


def test_a_dropped_qt_object_is_destroyed_on_the_windows_thread_however_much_a_worker_allocates(qtbot):
    threads, kept = [], []
    dropped = QObject()
    dropped.cycle = dropped
    weakref.finalize(dropped, lambda: threads.append(threading.current_thread()))
    del dropped
    worker = threading.Thread(target=lambda: kept.extend([] for _ in range(100_000)))
    worker.start()
    worker.join()
    qtbot.waitUntil(lambda: bool(threads))
    assert threads == [threading.main_thread()]

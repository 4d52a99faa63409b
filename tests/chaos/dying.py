"""cleancross, but killed with SIGKILL the moment that DIE_AFTER ("module:Class.method:n") has
returned for the nth time."""

import importlib
import itertools
import os
import signal

from cleancross.cli import main

module, path, times = os.environ["DIE_AFTER"].split(":")
owner, name = path.split(".")
cls = getattr(importlib.import_module(module), owner)
original, calls = getattr(cls, name), itertools.count(1)


def fatal(self, *arguments, **options):
    result = original(self, *arguments, **options)
    if next(calls) == int(times):
        os.kill(os.getpid(), signal.SIGKILL)
    return result


setattr(cls, name, fatal)
main()

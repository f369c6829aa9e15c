"""Importing this loads the compiled code, so that sixty processes need not each do so."""

from tests.fucbcore import intake

_allocator = intake.new()
for _day in range(3):
    intake.work(_allocator, _day)

"""The serial forms of the kernels, which make a CPU fast. `definitions.py` says what they compute.

XLA compiles a loop whose body touches only a few scalars into one native loop, at about 2 ns a
step. Its own sort costs 30 to 200 ns an element on a CPU, so these forms are all such loops. A loop
stays fast only if each step writes a table first and reads it afterwards. The other way round, XLA
copies the whole table at every step.
"""
